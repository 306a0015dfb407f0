// Estimates of a parsed value's size, made without writing it out.

function sum(value: object, sizeOf: (item: unknown) => number): number {
  let total = 0;
  for (const item of Array.isArray(value) ? value : Object.values(value)) total += sizeOf(item);
  return total;
}

/** Roughly how many bytes of memory the value takes. */
export function roughSize(value: unknown): number {
  if (typeof value === "string") return value.length;
  if (typeof value !== "object" || value === null) return value === undefined ? 0 : 8;
  return 32 + sum(value, roughSize);
}

/** An approximate lower bound on the length of the value as JSON. */
export function minJsonLength(value: unknown): number {
  if (typeof value === "string") return value.length + 2;
  return typeof value === "object" && value !== null ? 1 + sum(value, minJsonLength) : 2;
}
