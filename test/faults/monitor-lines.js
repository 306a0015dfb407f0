// Takes a line of MONITOR apart. Its words stand in quotes, with C's escapes, and one may be megabytes long.

const HEAD = /^\+(\d+)\.(\d{3})\d* \[\d+ (\S+)\] "(\w+)"/;
const ESCAPES = { n: "\n", r: "\r", t: "\t", a: "\x07", b: "\b" };
/** How many bytes the header has that begins with this one, for MessagePack's longer lists and texts. */
const HEADER_BYTES = { "\xdc": 3, "\xdd": 5, "\xd9": 2, "\xda": 3, "\xdb": 5 };

/** Undefined for a line that shows no command. */
export function headOf(line) {
  const [, seconds, milliseconds, source, name] = HEAD.exec(line) ?? [];
  return name && { at: Number(seconds + milliseconds), isScript: source === "lua", command: name.toLowerCase() };
}

/** The quoted words of a line, still escaped. */
export function* wordsOf(line) {
  for (const [word] of line.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"/g)) yield word.slice(1, -1);
}

/** A word as Redis was sent it, with a character for each byte. */
export function unescaped(word) {
  return word.replace(/\\(?:x(..)|(.))/g, (_, hex, letter) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPES[letter] ?? letter),
  );
}

/** What a word holds from the first item on, if it is a list in MessagePack. Only its beginning is read. */
function unpacked(word = "") {
  const bytes = unescaped(word.slice(0, 1000));
  if (!/^[\x90-\x9f\xdc\xdd]/.test(bytes)) return undefined;
  const items = bytes.slice(HEADER_BYTES[bytes[0]] ?? 1);
  return items.slice(HEADER_BYTES[items[0]] ?? 1);
}

/** A script's first key, and the beginning of its first argument, whether or not its arguments came packed. */
export function scriptIn(line) {
  const words = wordsOf(line);
  const next = () => words.next().value;
  const [, , keyCount] = [next(), next(), next()];
  const [key] = Array.from({ length: Number(keyCount) }, next);
  const first = next() ?? "";
  const packed = unpacked(first);
  // A packed call has its keys in a list of their own, before that of its arguments.
  return { key, argument: (packed?.startsWith(key) ? unpacked(next()) : packed) ?? first };
}
