// Clocks, waiting, and keeping calls in flight.
import { setTimeout as sleep } from "node:timers/promises";
import { IN_FLIGHT } from "./method.js";

export const DAY = 86_400_000;

/** As `Date.now()`, with fractions. */
export function now() {
  return performance.timeOrigin + performance.now();
}

export function sleepUntil(instant) {
  return sleep(Math.max(0, instant - now()));
}

export async function until(isDone, pause = 20) {
  while (!(await isDone())) await sleep(pause);
}

export function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** Calls `call` with each index below `count`, `width` at a time. */
export async function inFlight(count, call, width = IN_FLIGHT) {
  let next = 0;
  await Promise.all(
    times(width, async () => {
      while (next < count) await call(next++);
    }),
  );
}

/** Calls `call` with the items for all indexes below `count`, some hundreds at a time. */
export function inBulk(count, make, call) {
  const size = 500;
  const batch = (start) => times(Math.min(size, count - start), (offset) => make(start + offset));
  return inFlight(Math.ceil(count / size), (index) => call(batch(index * size)), 4);
}
