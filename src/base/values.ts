// Checks that a user's value can travel as JSON, and puts it in one canonical form.
import { isBoxedPrimitive, isDate } from "node:util/types";
import { invalid, mapItems, quote, within } from "./errors.js";
import { integer, isObject, type Json, type JsonObject, stringifyJson, WholeFloat } from "./json.js";
import { LIMITS, sizeText } from "./limits.js";
import { isLongerThan } from "./text.js";

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return "a list";
  if (value instanceof WholeFloat || typeof value === "bigint") return "a number";
  if (isObject(value)) return "an object";
  if (typeof value !== "object") return typeof value === "string" ? "text" : `a ${typeof value}`;
  if (isDate(value) && Number.isNaN(value.getTime())) return "an invalid Date";
  const name = String(
    (Symbol.toStringTag in value && value[Symbol.toStringTag]) || value.constructor?.name || "class instance",
  );
  return `${/^(?:[AEIO]|Un)/.test(name) ? "an" : "a"} ${name}`;
}

export function isBase64(text: string): boolean {
  return text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text);
}

export function checkText(text: string): string {
  if (!text.isWellFormed()) throw invalid("", "is not valid Unicode: it holds half of a surrogate pair");
  return text;
}

/** Converts a value that JSON lacks, such as bytes or a Date, to a protocol's form, or gives undefined if it cannot. */
export type NonJsonConverter = (value: object) => Json | undefined;

/** For a protocol that keeps more than JSON does. */
export interface ExactForms {
  bigint(value: bigint): Json;
  /** Is given each plain object once its fields have been read. */
  object(value: JsonObject): Json;
}

/** A value that is in a protocol's own form already. */
class Converted {
  constructor(readonly json: Json) {}
}

/** False for a Map, a Set, an Error, a promise and the like, whose contents `JSON.stringify` would silently drop. */
function isInstanceWithFields(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** Converts values to JSON under one shared budget of bytes, so that huge input is refused before all of it is read. */
export class ValueReader {
  #left: number;

  constructor(
    private readonly exotic: NonJsonConverter,
    private readonly limit: number,
    private readonly what: string,
    private readonly exact?: ExactForms,
  ) {
    this.#left = limit;
  }

  /** A value that neither JSON nor the protocol has a form for is converted as `JSON.stringify` would convert it. */
  read(given: unknown, depth = 0): Json {
    return this.#readConverted(this.#convert(given), depth);
  }

  /** Returns undefined for a value that JSON omits from an object and writes as null in a list, such as a function. */
  #convert(given: unknown): unknown {
    if (typeof given === "function" || typeof given === "symbol") return undefined;
    if (typeof given !== "object" || given === null || given instanceof WholeFloat) return given;
    const own = Array.isArray(given) || isObject(given) ? undefined : this.exotic(given);
    if (own !== undefined) return new Converted(own);
    if (isBoxedPrimitive(given)) return this.#convert(given.valueOf());
    const { toJSON } = given as { toJSON?: unknown };
    // An invalid Date's `toJSON` would give null, so the Date is kept and refused later.
    if (typeof toJSON !== "function" || (isDate(given) && Number.isNaN(given.getTime()))) return given;
    const json: unknown = toJSON.call(given);
    return typeof json === "function" || typeof json === "symbol" ? undefined : json;
  }

  #readConverted(value: unknown, depth: number): Json {
    this.#left -= typeof value === "string" ? value.length + 2 : 1;
    if (this.#left < 0) throw this.#tooLarge();
    if (value === undefined) return null;
    if (value === null || typeof value === "boolean" || value instanceof WholeFloat) return value;
    if (typeof value === "number") return Object.is(value, -0) ? new WholeFloat(value) : value;
    if (typeof value === "bigint") return this.exact ? this.exact.bigint(value) : integer(value);
    if (typeof value === "string") return checkText(value);
    if (depth > LIMITS.nesting) throw invalid("", `is nested deeper than the limit of ${LIMITS.nesting}`);
    if (value instanceof Converted) return value.json;
    if (Array.isArray(value)) return mapItems(value, (item) => this.read(item, depth + 1));
    if (isObject(value) || isInstanceWithFields(value)) return this.#readObject(value, depth);
    throw invalid("", `cannot be sent: it is ${kindOf(value)}`);
  }

  /** Checks the exact size of values that `read` has returned. `read` itself only estimates the size. */
  checkSize(value: unknown): void {
    if (isLongerThan(stringifyJson(value), this.limit)) throw this.#tooLarge();
  }

  #readObject(value: Record<string, unknown>, depth: number): Json {
    const entries: [string, Json][] = [];
    for (const [key, given] of Object.entries(value)) {
      const item = this.#convert(given);
      if (item === undefined) continue;
      const field = /^[\w-]{1,80}$/.test(key) ? key : `[${quote(key)}]`;
      entries.push(within(field, () => [this.read(key) as string, this.#readConverted(item, depth + 1)]));
    }
    const object = Object.fromEntries(entries);
    return this.exact ? this.exact.object(object) : object;
  }

  #tooLarge(): Error {
    return invalid("", `${this.what} must stay within the limit of ${sizeText(this.limit)}`);
  }
}
