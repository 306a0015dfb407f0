// Finds where a rule's COUNT ends. Each process has to walk once through the occurrences from the rule's start, so the
// length of that walk is limited.
import { invalid } from "../../base/errors.js";
import { DAY, HOUR } from "../duration.js";
import { NEVER, type Pattern } from "../pattern.js";
import type { Zone } from "../zone.js";

/** About a tenth of a second. It must never be lowered, or stored rules could no longer be read. */
const MOST_STEPS = 500_000;
/** Asking for a day's offsets takes as long as this many steps. */
const STEPS_FOR_OFFSETS = 100;
/** Wall times that are further apart than any zone's summer time cannot fall on one instant. */
const LONGEST_SHIFT = 2 * HOUR;

/** Counts the steps of a search. It has no limit, except inside `limiting`. */
export class Budget {
  #left = Number.POSITIVE_INFINITY;

  spend(steps: number): void {
    this.#left -= steps;
    if (this.#left < 0) throw invalid("", "its COUNT takes too long to work out; write UNTIL, or give a limit");
  }

  limiting<T>(work: () => T): T {
    this.#left = MOST_STEPS;
    const result = work();
    this.#left = Number.POSITIVE_INFINITY;
    return result;
  }
}

interface Walk {
  readonly search: Pattern["nextWallTime"];
  readonly start: number;
  readonly zone: Zone;
  readonly count: number;
  readonly budget: Budget;
}

/** Whether an earlier occurrence lies in a gap of the clocks, and has been moved onto this one. */
function isTaken(wall: number, { search, start, zone }: Walk): boolean {
  const change = zone.changeBetween(wall - DAY, wall + DAY);
  if (!change) return false;
  const [shift, instant] = [change.after - change.before, wall - change.after];
  return instant >= Math.max(change.at, start) && instant < change.at + shift && search(wall - shift) === wall - shift;
}

/** The wall time of the last occurrence, or `NEVER` if the rule runs out first. */
export function lastOfCount(walk: Walk): number {
  const { search, start, zone, count, budget } = walk;
  const startWall = start + zone.offsetAt(start);
  return budget.limiting(() => {
    let [last, dayAsked] = [startWall - LONGEST_SHIFT - 1, Number.NaN];
    for (let counted = 0; counted < count; ) {
      const wall = search(last + 1);
      if (wall === NEVER) return NEVER;
      const isClose = wall - last <= LONGEST_SHIFT;
      if (isClose && Math.floor(wall / DAY) !== dayAsked) budget.spend(STEPS_FOR_OFFSETS);
      if (isClose) dayAsked = Math.floor(wall / DAY);
      const isEarly = wall < startWall + LONGEST_SHIFT && zone.instantOf(wall) < start;
      if (!isEarly && !(isClose && isTaken(wall, walk))) counted++;
      last = wall;
    }
    return last;
  });
}
