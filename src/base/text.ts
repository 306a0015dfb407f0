export function shorten(text: string, length = 80): string {
  return text.length > length ? `${text.slice(0, length - 1).toWellFormed()}…` : text;
}

/** In bytes of UTF-8, of which a character takes three at most. */
export function isLongerThan(text: string, bytes: number): boolean {
  return text.length * 3 > bytes && Buffer.byteLength(text) > bytes;
}

/** The first `length` characters, as valid Unicode. It is a copy, since a slice keeps the whole text in memory. */
export function cutText(text: string, length: number): string {
  return text.length > length ? Buffer.from(text.slice(0, length)).toString() : text.toWellFormed();
}
