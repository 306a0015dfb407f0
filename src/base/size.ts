// Estimates of a parsed value's size, made without writing it out.

function sum(value: object, sizeOf: (item: unknown) => number): number {
  let total = 0;
  for (const item of Array.isArray(value) ? value : Object.values(value)) total += sizeOf(item);
  return total;
}

/** Roughly how much memory it takes. */
export function roughSize(value: unknown): number {
  if (typeof value === "string") return value.length;
  if (typeof value !== "object" || value === null) return value === undefined ? 0 : 8;
  return 32 + sum(value, roughSize);
}

/** About the fewest characters that it takes as JSON. */
export function leastLength(value: unknown): number {
  if (typeof value === "string") return value.length + 2;
  return typeof value === "object" && value !== null ? 1 + sum(value, leastLength) : 2;
}
