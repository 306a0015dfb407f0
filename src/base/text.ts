export function shorten(text: string, length = 80): string {
  return text.length > length ? `${text.slice(0, length - 1).toWellFormed()}…` : text;
}

/** Measures in bytes of UTF-8. A UTF-16 unit takes at most three, so short text need not be measured. */
export function isLongerThan(text: string, bytes: number): boolean {
  return text.length * 3 > bytes && Buffer.byteLength(text) > bytes;
}

/** The first `length` characters, as valid Unicode. Cut text is copied, since a slice keeps the original in memory. */
export function cutText(text: string, length: number): string {
  return text.length > length ? Buffer.from(text.slice(0, length)).toString() : text.toWellFormed();
}

/** The same bytes, without a copy. Public types say `Uint8Array`, since a program may lack Node's own types. */
export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Escapes the control characters in a user's text, so that the text cannot control the terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
