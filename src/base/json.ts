// JSON that keeps what Go and Python keep: every digit of an integer, the difference between 2 and 2.0,
// and Python's bare NaN and Infinity.
import { randomUUID } from "node:crypto";

/** A floating-point number with a whole value, which a JavaScript number cannot tell from an integer. */
export class WholeFloat {
  constructor(readonly value: number) {}
}

export type Json = null | boolean | number | bigint | string | WholeFloat | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not `=== Object.prototype`: test runners such as Jest make objects in another realm.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function float(value: number): number | WholeFloat {
  return Number.isInteger(value) ? new WholeFloat(value) : value;
}

export function integer(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

const MAY_BE_DELICATE = /(?:^|[:,[])\s*(?:-?(?:[\d.]{16}|\d+\.0+(?:[\s,}\]]|$)|[\d.]+[eE]|I)|-0(?![\d.])|N)/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|Infinity)|NaN/g;
const MARK = randomUUID();

function readNumber(token: string): number | bigint | WholeFloat {
  if (!/^-?\d+$/.test(token) || token === "-0") return float(Number(token));
  return token.length < 16 ? Number(token) : integer(BigInt(token));
}

/** Throws a SyntaxError for anything that is not JSON. */
export function parseJson(text: string): Json {
  if (!MAY_BE_DELICATE.test(text)) return JSON.parse(text) as Json;
  // Numbers that the built-in parser would alter pass through it as marked strings.
  let marked = false;
  const masked = text.replace(TOKEN, (token) => {
    if (token.startsWith('"')) return token;
    const value = readNumber(token);
    if (typeof value === "number" && Number.isFinite(value)) return token;
    marked = true;
    return `"${MARK}${token}"`;
  });
  if (!marked) return JSON.parse(text) as Json;
  return JSON.parse(masked, (key, value: unknown) => {
    if (key.startsWith(MARK)) throw new SyntaxError("A number stands where JSON needs a quoted key");
    return typeof value === "string" && value.startsWith(MARK) ? readNumber(value.slice(MARK.length)) : value;
  }) as Json;
}

function writeFloat(value: number): string {
  if (Object.is(value, -0)) return "-0.0";
  return Number.isSafeInteger(value) ? `${value}.0` : value.toExponential();
}

const NEEDS_ESCAPE = /[^ !#-[\]-~]/;

/** Text as JSON. Most needs no escape, and finding that out is quicker than `JSON.stringify`. */
export function jsonText(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** Writes compact JSON. Undefined properties are left out, and a Date becomes ISO text. */
export function stringifyJson(value: unknown): string {
  switch (typeof value) {
    case "string":
      return jsonText(value);
    case "number":
      return Number.isInteger(value) && !Number.isSafeInteger(value) ? writeFloat(value) : String(value);
    case "bigint":
    case "boolean":
      return String(value);
    case "object":
      break;
    default:
      return "null";
  }
  if (value === null) return "null";
  let text = "";
  if (Array.isArray(value)) {
    for (const item of value) text += text ? `,${stringifyJson(item)}` : stringifyJson(item);
    return `[${text}]`;
  }
  if (value instanceof WholeFloat) return writeFloat(value.value);
  if (value instanceof Date) return JSON.stringify(value);
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString("base64")}"`;
  for (const key of Object.keys(value)) {
    const item = (value as Record<string, unknown>)[key];
    if (item !== undefined) text += `${text && ","}${jsonText(key)}:${stringifyJson(item)}`;
  }
  return `{${text}}`;
}

/** The value as a program expects it: only numbers and bigints stand for numbers. */
export function toPlain(value: unknown): unknown {
  if (typeof value !== "object") return value;
  if (value instanceof WholeFloat) return value.value;
  if (Array.isArray(value)) return value.map(toPlain);
  if (!isObject(value)) return value;
  // The copy has each key as its own already, so that assigning to `__proto__` sets no prototype.
  const copy = { ...value };
  for (const key of Object.keys(copy)) if (typeof copy[key] === "object") copy[key] = toPlain(copy[key]);
  return copy;
}

function respell(value: unknown, spell: (token: string) => string): string {
  const text = stringifyJson(value);
  return /NaN|Infinity/.test(text)
    ? text.replace(TOKEN, (token) => (/^-?[NI]/.test(token) ? spell(token) : token))
    : text;
}

/** For readers that take standard JSON only: NaN and the infinities become text. */
export function strictJson(value: unknown): string {
  return respell(value, (token) => `"${token}"`);
}

/** For Carillon's own reader of files: NaN and the infinities are spelt as in YAML. */
export function fileJson(value: unknown): string {
  return respell(value, (token) => (token === "NaN" ? ".nan" : token.replace("Infinity", ".inf")));
}
