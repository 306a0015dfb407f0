// JSON that keeps what Go and Python keep: every digit of an integer, the difference between 2 and 2.0,
// and Python's bare NaN and Infinity.
import { isDate } from "node:util/types";
import { JsonParser } from "./json-parser.js";
import { isObject, type Json, RawJson, WholeFloat } from "./json-values.js";

export { float, integer, isObject, type Json, type JsonObject, RawJson, WholeFloat } from "./json-values.js";

const MAY_NEED_EXACT_PARSER = /(?:^|[:,[])\s*(?:-?(?:[\d.]{16}|\d+\.0+(?:[\s,}\]]|$)|[\d.]+[eE]|I)|-0(?![\d.])|N)/;

/** Throws a SyntaxError for anything that is not JSON. */
export function parseJson(text: string): Json {
  return MAY_NEED_EXACT_PARSER.test(text) ? new JsonParser(text).parse() : (JSON.parse(text) as Json);
}

function writeFloat(value: number): string {
  if (Object.is(value, -0)) return "-0.0";
  return Number.isSafeInteger(value) ? `${value}.0` : value.toExponential();
}

const NEEDS_ESCAPE = /[^ !#-[\]-~]/;

/** Writes a JSON string. Most text needs no escapes, and testing for that is quicker than `JSON.stringify`. */
export function jsonText(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** Gives the text to write for "NaN", "Infinity" or "-Infinity". */
type Spelling = (name: string) => string;

/** A string built with `+=` keeps every piece in memory, so lists longer than this are written with `join`. */
const SHORT_LIST = 32;

function write(value: unknown, spell: Spelling | undefined): string {
  switch (typeof value) {
    case "string":
      return jsonText(value);
    case "number":
      if (spell && !Number.isFinite(value)) return spell(String(value));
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
    if (value.length > SHORT_LIST) return `[${Array.from(value, (item) => write(item, spell)).join(",")}]`;
    for (const item of value) text += text ? `,${write(item, spell)}` : write(item, spell);
    return `[${text}]`;
  }
  if (value instanceof WholeFloat) return writeFloat(value.value);
  if (isDate(value)) return JSON.stringify(value);
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString("base64")}"`;
  if (value instanceof RawJson)
    return spell && /NaN|Infinity/.test(value.text) ? write(parseJson(value.text), spell) : value.text;
  for (const key of Object.keys(value)) {
    const item = (value as Record<string, unknown>)[key];
    if (item !== undefined) text += `${text && ","}${jsonText(key)}:${write(item, spell)}`;
  }
  return `{${text}}`;
}

/** Writes compact JSON. Undefined properties are left out, and a Date becomes ISO text. */
export function stringifyJson(value: unknown): string {
  return write(value, undefined);
}

/** Replaces each `WholeFloat` in the value with an ordinary number, as users' programs expect. */
export function toPlain(value: unknown): unknown {
  if (typeof value !== "object") return value;
  if (value instanceof WholeFloat) return value.value;
  if (Array.isArray(value)) return value.map(toPlain);
  if (!isObject(value)) return value;
  // Each key is already an own property of the copy, so assigning to `__proto__` cannot set the prototype.
  const copy = { ...value };
  for (const key of Object.keys(copy)) if (typeof copy[key] === "object") copy[key] = toPlain(copy[key]);
  return copy;
}

/** Writes standard JSON, in which NaN and the infinities become strings. */
export function strictJson(value: unknown): string {
  return write(value, (name) => `"${name}"`);
}

/** Writes JSON for files that Carillon will read back. NaN and the infinities are spelt as in YAML. */
export function fileJson(value: unknown): string {
  return write(value, (name) => (name === "NaN" ? ".nan" : name.replace("Infinity", ".inf")));
}
