// Reads JSON in one pass, for text with numbers that the built-in parser would alter.
import { float, integer, type Json, type JsonObject, RawJson, WholeFloat } from "./json-values.js";

const NUMBER = /-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|Infinity)|NaN/y;
const WORDS = [
  ["true", true],
  ["false", false],
  ["null", null],
] as const;
const [QUOTE, BACKSLASH, COMMA, COLON] = [34, 92, 44, 58];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125];

/** A value of this many characters takes no more memory parsed than it would as a `RawJson`. */
const SHORT_VALUE = 64;
/** Shared instances, since a list of measurements can repeat small whole floats millions of times. */
const SMALL_FLOATS = Array.from({ length: 1000 }, (_, value) => new WholeFloat(value));

function readNumber(token: string): number | bigint | WholeFloat {
  const value = Number(token);
  if (!Number.isInteger(value) && token.length < 300) return value;
  if (Object.is(value, -0)) return float(value);
  if (/[.eEI]/.test(token)) return SMALL_FLOATS[value] ?? float(value);
  return token.length < 16 ? value : integer(BigInt(token));
}

/** The index just after the JSON string that begins at `start`, or the length of `text` if the string is not closed. */
function endOfText(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let before = quote - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((quote - before) % 2 === 1) return quote + 1;
  }
  return text.length;
}

/** Follows the list or object that begins at `start` to its end, without building it or checking that it is JSON. */
export function measureJson(text: string, start: number): { end: number; deepest: number; containers: number } {
  let [end, depth, deepest, containers] = [start, 0, 0, 0];
  while (end < text.length) {
    const code = text.charCodeAt(end);
    end = code === QUOTE ? endOfText(text, end) : end + 1;
    if (code === OPEN_LIST || code === OPEN_OBJECT) {
      containers++;
      if (++depth > deepest) deepest = depth;
    } else if ((code === CLOSE_LIST || code === CLOSE_OBJECT) && --depth <= 0) break;
  }
  return { end, deepest, containers };
}

export class JsonParser {
  #at = 0;

  /** A long list or object under one of `rawKeys` is left unread, as a `RawJson`. */
  constructor(
    private readonly text: string,
    private readonly rawKeys?: ReadonlySet<string>,
  ) {}

  /** Throws a SyntaxError for anything that is not JSON. */
  parse(): Json {
    const value = this.#value();
    if (!Number.isNaN(this.#peek())) throw this.#unexpected();
    return value;
  }

  #value(): Json {
    const code = this.#peek();
    if (code === QUOTE) return this.#text();
    if (code === OPEN_LIST) return this.#list();
    if (code === OPEN_OBJECT) return this.#object();
    const { text } = this;
    const start = this.#at;
    NUMBER.lastIndex = start;
    if (NUMBER.test(text)) {
      this.#at = NUMBER.lastIndex;
      return readNumber(text.slice(start, this.#at));
    }
    const word = WORDS.find(([name]) => text.startsWith(name, start));
    if (!word) throw this.#unexpected();
    this.#at += word[0].length;
    return word[1];
  }

  #text(): string {
    const start = this.#at;
    this.#at = endOfText(this.text, start);
    try {
      // JSON.parse also copies the string, whereas a slice would keep the whole input in memory.
      return JSON.parse(this.text.slice(start, this.#at)) as string;
    } catch {
      throw new SyntaxError(`Bad or unterminated string in JSON at position ${start}`);
    }
  }

  #list(): Json[] {
    const items: Json[] = [];
    this.#at++;
    if (this.#skip(CLOSE_LIST)) return items;
    do items.push(this.#value());
    while (this.#skip(COMMA));
    if (!this.#skip(CLOSE_LIST)) throw this.#unexpected();
    // An array grown by `push` has spare capacity, which the copy does not keep.
    return items.slice();
  }

  #object(): JsonObject {
    const object: JsonObject = {};
    this.#at++;
    if (this.#skip(CLOSE_OBJECT)) return object;
    do {
      if (this.#peek() !== QUOTE) throw this.#unexpected();
      const key = this.#text();
      if (!this.#skip(COLON)) throw this.#unexpected();
      const value = this.rawKeys?.has(key) ? this.#rawIfLong() : this.#value();
      if (key !== "__proto__") object[key] = value;
      else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
    } while (this.#skip(COMMA));
    if (!this.#skip(CLOSE_OBJECT)) throw this.#unexpected();
    return object;
  }

  #rawIfLong(): Json {
    const code = this.#peek();
    const start = this.#at;
    const end = code === OPEN_LIST || code === OPEN_OBJECT ? measureJson(this.text, start).end : start;
    if (end - start <= SHORT_VALUE) return this.#value();
    this.#at = end;
    return new RawJson(this.text.slice(start, end)) as unknown as Json;
  }

  /** The next character that is not white space, or NaN at the end. */
  #peek(): number {
    for (; ; this.#at++) {
      const code = this.text.charCodeAt(this.#at);
      if (code !== 32 && code !== 10 && code !== 13 && code !== 9) return code;
    }
  }

  #skip(code: number): boolean {
    const isThere = this.#peek() === code;
    if (isThere) this.#at++;
    return isThere;
  }

  #unexpected(): SyntaxError {
    const found = this.text[this.#at];
    return new SyntaxError(
      found === undefined
        ? "Unexpected end of JSON input"
        : `Unexpected token ${JSON.stringify(found)} in JSON at position ${this.#at}`,
    );
  }
}
