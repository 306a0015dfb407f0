// Figures as text, and tables of them.

export function number(value) {
  return value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export function amount(value, unit) {
  return `${number(value)}${/^[A-Za-z]/.test(unit) ? " " : ""}${unit}`;
}

/** The median, and the range of the runs if they differ. */
export function withSpread(summary, unit) {
  if (!summary) return "-";
  const { median, min, max } = summary;
  return amount(median, unit) + (min === max ? "" : ` (${number(min)}–${number(max)})`);
}

export function bound({ atLeast, atMost }, unit) {
  return atLeast === undefined ? `≤ ${amount(atMost, unit)}` : `≥ ${amount(atLeast, unit)}`;
}

export function verdict(holds) {
  if (holds === undefined) return "-";
  return holds ? "yes" : "NO";
}

/** Markdown, with the columns aligned. */
export function table(head, rows) {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}
