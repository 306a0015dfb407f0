// Encodes a script call that may have thousands of arguments. ioredis copies and measures each argument several times,
// which costs more than running the script. So ioredis sees only the first key, and this file encodes the command.
import { Command } from "ioredis";

export type Argument = string | number | Buffer;

const HEADERS = Array.from({ length: 1024 }, (_, length) => ["\r\n$", length, "\r\n"].join(""));

const SMALL_NUMBERS = Array.from({ length: 100 }, (_, number) => [HEADERS[String(number).length], number].join(""));

function headerOf(length: number): string {
  return HEADERS[length] ?? `\r\n$${length}\r\n`;
}

/** The fast path for text that is all ASCII, where a character is a byte. Returns undefined for anything else. */
function encodeAscii(start: string, lists: readonly (readonly Argument[])[]): Buffer | undefined {
  let text = start;
  for (const list of lists) {
    for (const argument of list) {
      if (typeof argument === "object") return undefined;
      if (typeof argument === "number") text += SMALL_NUMBERS[argument] ?? headerOf(String(argument).length) + argument;
      else text += argument === "" ? HEADERS[0] : headerOf(argument.length) + argument;
    }
  }
  text += "\r\n";
  return Buffer.byteLength(text) === text.length ? Buffer.from(text, "latin1") : undefined;
}

function encodeAny(start: string, lists: readonly (readonly Argument[])[]): Buffer {
  const parts: Buffer[] = [];
  let text = start;
  for (const list of lists) {
    for (const argument of list) {
      if (typeof argument === "object") {
        parts.push(Buffer.from(text + headerOf(argument.length)), argument);
        text = "";
      } else text += headerOf(Buffer.byteLength(String(argument))) + argument;
    }
  }
  parts.push(Buffer.from(`${text}\r\n`));
  return Buffer.concat(parts);
}

/** Encodes a list of texts in MessagePack, which a script reads with `cmsgpack.unpack`. */
export function pack(list: readonly Argument[]): Buffer {
  const { fromCharCode } = String;
  const size = (length: number): string =>
    fromCharCode(length >>> 24, (length >>> 16) & 255, (length >>> 8) & 255, length & 255);
  // `bytes` is a Latin-1 string, with one character for each byte.
  let bytes = `\xdd${size(list.length)}`;
  for (const argument of list) {
    let text = typeof argument === "object" ? argument.toString("latin1") : String(argument);
    if (typeof argument === "string" && Buffer.byteLength(text) !== text.length)
      text = Buffer.from(text).toString("latin1");
    bytes += (text.length < 32 ? fromCharCode(0xa0 + text.length) : `\xdb${size(text.length)}`) + text;
  }
  return Buffer.from(bytes, "latin1");
}

export class ScriptCall extends Command {
  readonly #bytes: Buffer;

  constructor(
    name: "eval" | "evalsha",
    script: string,
    keys: readonly string[],
    args: readonly Argument[],
    replyAs: "text" | "bytes",
  ) {
    // A Cluster finds the node by the first key.
    super(name, [script, Math.min(1, keys.length), ...keys.slice(0, 1)], {
      replyEncoding: replyAs === "text" ? "utf8" : null,
    });
    const [start, lists] = [`*${3 + keys.length + args.length}`, [[name, script, keys.length], keys, args]];
    this.#bytes = encodeAscii(start, lists) ?? encodeAny(start, lists);
  }

  override toWritable(): Buffer {
    return this.#bytes;
  }
}
