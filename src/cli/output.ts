// How commands write to a terminal.
import { strictJson } from "../base/json.js";

/** Escapes the control characters in a user's text, so that the text cannot control the terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function printLines(lines: readonly string[], stream: NodeJS.WriteStream = process.stdout): void {
  if (lines.length > 0) stream.write(`${lines.map(printable).join("\n")}\n`);
}

/** Prints `value` for a program, or `lines` for a person. */
export function print({ json }: { json?: boolean }, value: unknown, lines: () => readonly string[]): void {
  if (json) process.stdout.write(`${strictJson(value)}\n`);
  else printLines(lines());
}

export function table(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((width, row) => Math.max(width, Math.min(48, row[column]?.length ?? 0)), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

export function timeText(date: Date | undefined): string {
  return date ? date.toISOString().replace(".000Z", "Z") : "-";
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
