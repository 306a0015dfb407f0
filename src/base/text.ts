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
