// Writes a reply as JSON in pieces, so that a large reply neither fills memory nor blocks the process's scheduler.
import { Readable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { isObject, jsonText, strictJson } from "../base/json.js";

const PIECE = 256 * 1024;
/** Objects nested deeper than this, such as a step's result, are written in one piece. */
const DEPTH_IN_PIECES = 3;

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value;
}

class Writer {
  #text = "";

  /** An async iterable is written as a list, and read only as fast as the reply is sent. */
  async *pieces(value: unknown): AsyncGenerator<string> {
    yield* this.#write(value, 1);
    yield this.#text;
  }

  async *#write(value: unknown, depth: number): AsyncGenerator<string> {
    let separator = "";
    if (isAsyncIterable(value)) {
      this.#text += "[";
      for await (const item of value) {
        this.#text += separator;
        yield* this.#write(item, depth + 1);
        separator = ",";
      }
      this.#text += "]";
    } else if (Array.isArray(value)) {
      this.#text += "[";
      for (const item of value) {
        this.#text += separator + strictJson(item);
        separator = ",";
        if (this.#text.length > PIECE) yield await this.#take();
      }
      this.#text += "]";
    } else if (isObject(value) && depth <= DEPTH_IN_PIECES) {
      this.#text += "{";
      for (const [key, item] of Object.entries(value)) {
        if (item === undefined) continue;
        this.#text += `${separator}${jsonText(key)}:`;
        if (typeof item === "object") yield* this.#write(item, depth + 1);
        else this.#text += strictJson(item);
        separator = ",";
      }
      this.#text += "}";
    } else this.#text += strictJson(value);
    if (this.#text.length > PIECE) yield await this.#take();
  }

  async #take(): Promise<string> {
    const piece = this.#text;
    this.#text = "";
    await setImmediate();
    return piece;
  }
}

/**
 * A short reply is built in full before it is sent, so a failure still gets an error status. A long reply is streamed,
 * and a failure part-way breaks the connection.
 */
export async function replyText(value: unknown): Promise<string | Readable> {
  const pieces = new Writer().pieces(value);
  const first = (await pieces.next()).value as string;
  if (first.length <= PIECE) return first;
  const all = async function* (): AsyncGenerator<string> {
    yield first;
    yield* pieces;
  };
  return Readable.from(all(), { objectMode: false });
}
