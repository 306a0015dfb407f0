/** A sorted set's score as a number. Undefined if there is none. */
export function readScore(score: string | null | undefined): number | undefined {
  if (score === "inf") return Number.POSITIVE_INFINITY;
  const value = Number(score ?? Number.NaN);
  return Number.isFinite(value) ? value : undefined;
}
