// Instants, durations and counts as text.
import type { Duration } from "./types.js";

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
  ["ms", 1],
] as const;
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
let skew = 0;

/** Redis's clock decides what is due, so relative times such as "in 5s" follow that clock and not the browser's. */
export function setClock(instant: string): void {
  const measured = Date.parse(instant) - Date.now();
  if (Math.abs(measured - skew) > 500) skew = measured;
}

export function now(): number {
  return Date.now() + skew;
}

/** Formats a duration exactly, in a form that the API reads. A smaller `parts` keeps only the largest units. */
export function duration(value: Duration, parts: number = UNITS.length): string {
  if (typeof value === "string") return value;
  let left = Math.max(0, Math.round(value));
  const amounts = UNITS.map(([unit, size]) => {
    const amount = Math.floor(left / size);
    left %= size;
    return amount ? `${amount}${unit}` : "";
  });
  const first = amounts.findIndex(Boolean);
  return first < 0 ? "0s" : amounts.slice(first, first + parts).join("");
}

export function roughly(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.max(0, Math.round(milliseconds))}ms`;
  if (milliseconds < 10_000) return `${Number((milliseconds / 1000).toFixed(1))}s`;
  return duration(Math.round(milliseconds / 1000) * 1000, 2).replace(/(?<=[a-z])(?=\d)/, " ");
}

export function elapsed(from: string, to?: string): string {
  return roughly((to ? Date.parse(to) : now()) - Date.parse(from));
}

export function relative(instant: string): string {
  const seconds = Math.round((Date.parse(instant) - now()) / 1000);
  if (seconds === 0) return "now";
  const text = roughly(Math.abs(seconds) * 1000);
  return seconds > 0 ? `in ${text}` : `${text} ago`;
}

export function absolute(instant: string): string {
  return DATE.format(new Date(instant));
}

export function count(amount: number, noun?: string): string {
  const digits = amount.toLocaleString();
  return noun ? `${digits} ${noun}${amount === 1 ? "" : "s"}` : digits;
}

export function clip(text: string, length = 200): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
