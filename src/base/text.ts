export function shorten(text: string, length = 80): string {
  return text.length > length ? `${text.slice(0, length - 1).toWellFormed()}…` : text;
}
