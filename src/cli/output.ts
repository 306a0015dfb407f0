// How commands write to a terminal.
import { strictJson } from "../base/json.js";
import { printable } from "../base/text.js";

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
