import { stableFraction } from "../base/ids.js";
import { DAY, SECOND } from "../calendar/duration.js";
import type { CheckedBackoff } from "./definition.js";

const LONGEST_WAIT = 3650 * DAY;

function growth(type: CheckedBackoff["type"], failures: number): number {
  if (type === "fixed") return 1;
  if (type === "linear") return failures;
  const rounds = Math.min(failures, 100) - 1;
  if (type === "exponential") return 2 ** rounds;
  let [current, next] = [1, 2];
  for (let round = 0; round < rounds; round++) [current, next] = [next, current + next];
  return current;
}

/** The wait in milliseconds after a step's nth failure. `seed` fixes the jitter. */
export function waitAfter(failures: number, backoff: CheckedBackoff | undefined, seed: string): number {
  const { type = "fibonacci", delay = SECOND, max = LONGEST_WAIT, jitter } = backoff ?? {};
  const wait = Math.min(delay * growth(type, failures), max);
  return jitter ? Math.round(wait * (1 - jitter * stableFraction(`${seed}:${failures}`))) : wait;
}
