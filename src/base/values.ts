// Checks that a user's value can travel as JSON, and puts it in one canonical form.

import { invalid, placed, quote, within } from "./errors.js";
import { integer, isObject, type Json, type JsonObject, stringifyJson, WholeFloat } from "./json.js";
import { LIMITS, sizeText } from "./limits.js";
import { isLongerThan } from "./text.js";

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return "a list";
  if (value instanceof WholeFloat || typeof value === "bigint") return "a number";
  if (isObject(value)) return "an object";
  if (typeof value === "object") return `a ${value.constructor?.name ?? "class instance"}`;
  return typeof value === "string" ? "text" : `a ${typeof value}`;
}

export function isBase64(text: string): boolean {
  return text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text);
}

export function checkText(text: string): string {
  if (!text.isWellFormed()) throw invalid("", "is not valid Unicode: it holds half of a surrogate pair");
  return text;
}

/** Turns what JSON lacks, such as bytes or a Date, into a protocol's own form. Undefined if it has none. */
export type Exotic = (value: object) => Json | undefined;

/** Walks values against one allowance of bytes, so that input far past the limit is refused before it is all read. */
export class ValueReader {
  #left: number;

  constructor(
    private readonly exotic: Exotic,
    private readonly limit: number,
    private readonly what: string,
  ) {
    this.#left = limit;
  }

  read(value: unknown, depth = 0): Json {
    this.#left -= typeof value === "string" ? value.length + 2 : 1;
    if (this.#left < 0) throw this.#tooLarge();
    if (value === null || typeof value === "boolean" || value instanceof WholeFloat) return value;
    if (typeof value === "number") return Object.is(value, -0) ? new WholeFloat(value) : value;
    if (typeof value === "bigint") return integer(value);
    if (typeof value === "string") return checkText(value);
    if (depth > LIMITS.nesting) throw invalid("", `is nested deeper than the limit of ${LIMITS.nesting}`);
    if (Array.isArray(value)) return this.#readList(value, depth);
    if (isObject(value)) return this.#readObject(value, depth);
    const converted = typeof value === "object" ? this.exotic(value) : undefined;
    if (converted === undefined) throw invalid("", `cannot be sent: it is ${kindOf(value)}`);
    return converted;
  }

  /** The exact check, on what was read. */
  checkSize(value: unknown): void {
    if (isLongerThan(stringifyJson(value), this.limit)) throw this.#tooLarge();
  }

  #readList(value: readonly unknown[], depth: number): Json[] {
    const items: Json[] = [];
    try {
      for (const item of value) items.push(this.read(item, depth + 1));
    } catch (error) {
      throw placed(error, `[${items.length}]`);
    }
    return items;
  }

  #readObject(value: Record<string, unknown>, depth: number): JsonObject {
    const entries: [string, Json][] = [];
    for (const [key, item] of Object.entries(value)) {
      if (item === undefined) continue;
      const field = /^[\w-]{1,80}$/.test(key) ? key : `[${quote(key)}]`;
      entries.push(within(field, () => [this.read(key) as string, this.read(item, depth + 1)]));
    }
    return Object.fromEntries(entries);
  }

  #tooLarge(): Error {
    return invalid("", `${this.what} must stay within the limit of ${sizeText(this.limit)}`);
  }
}
