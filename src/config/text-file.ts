// Reads a text file in UTF-8 or UTF-16 with any line endings, or explains why the file cannot be read safely.
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { invalid } from "../base/errors.js";
import { sizeText } from "../base/limits.js";

const MOST_BYTES = 64 * 1024 * 1024;
const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  EACCES: "there is no permission to read it",
};

/** A pipe or a device does not report its size, and so is read in pieces. */
function readBytes(path: string): Buffer {
  const file = openSync(path, "r");
  try {
    const pieces: Buffer[] = [];
    const expected = Math.min(fstatSync(file).size, MOST_BYTES);
    for (let size = 0; size <= MOST_BYTES; ) {
      const piece = Buffer.allocUnsafe(Math.max(65_536, expected - size));
      const count = readSync(file, piece);
      if (count === 0) return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
      pieces.push(piece.subarray(0, count));
      size += count;
    }
    throw new Error(`it is larger than the limit of ${sizeText(MOST_BYTES)}`);
  } finally {
    closeSync(file);
  }
}

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? "utf-16be" : "utf-8";
}

export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [before = ""] = new TextDecoder(encoding).decode(bytes).split("\ufffd");
    throw invalid(
      "",
      `line ${before.split("\n").length} is not ${encoding.toUpperCase()}: the file is in a legacy code page, cut short or not text; save it as UTF-8`,
    );
  }
  if (text.includes("\0"))
    throw invalid("", "the file holds zero bytes, so it is not text in UTF-8 or UTF-16; save it as UTF-8");
  return text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
}

export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readBytes(path);
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    throw invalid("", `cannot be read: ${CAUSES[code] ?? message}`);
  }
  return decodeText(bytes);
}
