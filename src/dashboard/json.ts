// JSON that keeps every digit of an integer, and the difference between 2 and 2.0.

/** A number as it was written, because a JavaScript number would not give that text back. */
class Exact {
  constructor(readonly text: string) {}

  valueOf(): number {
    return Number(this.text);
  }

  toString(): string {
    return this.text;
  }
}

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|Infinity)|NaN/g;
const MARK = crypto.getRandomValues(new Uint32Array(4)).join("-");
const LINE = 72;

/** Numbers that JSON.parse would alter pass through it as marked strings. This also works without JSON.rawJSON. */
export function parseJson(text: string): unknown {
  const masked = text.replace(TOKEN, (token) =>
    token.startsWith('"') || JSON.stringify(Number(token)) === token ? token : `"${MARK}${token}"`,
  );
  if (masked === text) return JSON.parse(text);
  try {
    return JSON.parse(masked, (key, value: unknown) => {
      if (key.startsWith(MARK)) throw new SyntaxError("A key needs quotes");
      return typeof value === "string" && value.startsWith(MARK) ? new Exact(value.slice(MARK.length)) : value;
    });
  } catch (error) {
    // Parsing the original text throws the same error, but with positions that match what the user typed.
    JSON.parse(text);
    throw error;
  }
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Exact);
}

function partsOf(value: object, write: (item: unknown) => string): string[] {
  if (Array.isArray(value)) return value.map(write);
  return Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => `${JSON.stringify(key)}: ${write(item)}`);
}

export function jsonLine(value: unknown): string {
  if (value instanceof Exact) return value.text;
  if (typeof value !== "object" || value === null) return JSON.stringify(value) ?? "null";
  const inner = partsOf(value, jsonLine).join(", ");
  return Array.isArray(value) ? `[${inner}]` : `{${inner}}`;
}

/** Writes indented JSON, but keeps a value on one line if it fits. */
export function jsonBlock(value: unknown, indent = ""): string {
  const line = jsonLine(value);
  if (line.length + indent.length <= LINE || line.length <= 2 || !(isRecord(value) || Array.isArray(value)))
    return line;
  const deeper = `${indent}  `;
  const parts = partsOf(value, (item) => jsonBlock(item, deeper));
  return `${line[0]}\n${deeper}${parts.join(`,\n${deeper}`)}\n${indent}${line.at(-1)}`;
}
