// Decides what the leader does with a schedule that is due.

import { formatDuration } from "../calendar/duration.js";
import { isoText } from "../calendar/instant.js";
import { type CatchUp, catchUp, DEFAULT_GRACE } from "../calendar/missed.js";
import { firingTime, seriesOf } from "../calendar/timing.js";
import type { Definition, Policy } from "../workflow/definition.js";
import {
  type Backfill,
  hasErrands,
  isAtLimit,
  nextOccurrenceOf,
  type Occasion,
  type ScheduleState,
  type Standing,
  standingOf,
} from "./state.js";

const MOST_BACKFILLED = 100;

type Complete<T> = { [Key in keyof Required<T>]: T[Key] };

export interface Turn extends Standing {
  /** In order. One with a reason is only written to the history. */
  readonly runs: readonly (Occasion & { readonly skipped?: string })[];
  /** The schedule is to be looked at again as soon as one of its runs ends. */
  readonly awaitsEnd: boolean;
}

export interface Circumstances {
  readonly now: number;
  /** How many of its runs are unfinished. */
  readonly open: number;
  /** The most runs to start at a time, for each of occurrences and backfills. */
  readonly most: number;
}

function whyMissed(
  { from, to }: NonNullable<CatchUp["dropped"]>,
  { missed = "once", grace = DEFAULT_GRACE }: Policy,
): string {
  const which =
    from === to
      ? `the occurrence of ${isoText(to)} was`
      : `the occurrences from ${isoText(from)} to ${isoText(to)} were`;
  return `missed: ${which} more than ${formatDuration(grace)} late, and the policy is "${missed}"`;
}

/** Applies overlap policies to a line of occasions. */
class Usher {
  readonly runs: Turn["runs"][number][] = [];
  waiting: Occasion | undefined;

  constructor(public running: number) {}

  start(occasion: Occasion): void {
    this.runs.push(occasion);
    this.running++;
  }

  skip(occasion: Occasion, skipped: string): void {
    this.runs.push({ ...occasion, skipped });
  }

  /** False if it is skipped. Of several that would replace each other at once, only the last is worth starting. */
  offer(occasion: Occasion, isLast: boolean): boolean {
    const { overlap = "allow" } = occasion;
    const canStart = overlap === "allow" || (overlap === "replace" ? isLast : this.running === 0);
    const canWait = overlap === "queue" && !this.waiting;
    if (canStart) this.start(occasion);
    else if (canWait) this.waiting = occasion;
    else {
      const causes = {
        skip: "the previous run is unfinished",
        queue: "another run is waiting already",
        replace: "a later run is due too",
      };
      this.skip(occasion, `overlap: ${causes[overlap]}, and the policy is "${overlap}"`);
    }
    return canStart || canWait;
  }
}

/** Starts what there is room for of the first backfill, and returns the rest. */
function backfill(usher: Usher, code: string, all: readonly Backfill[], most: number, keepsLast: boolean): Backfill[] {
  if (all.length === 0) return [];
  const [first, ...others] = all.filter(({ next, to }) => next <= to);
  if (!first) return all.slice(0, 1);
  const series = seriesOf(first.timing, code, first.next);
  let room = Math.min(most, MOST_BACKFILLED, (first.concurrency ?? Number.POSITIVE_INFINITY) - usher.running);
  let next: number | undefined = first.next;
  for (; next !== undefined && next <= first.to && room-- > 0; next = series(next))
    usher.start({ scheduledAt: next, cause: "backfill" });
  if (next !== undefined && next <= first.to) return [{ ...first, next }, ...others];
  return keepsLast && others.length === 0 ? [{ ...first, next: first.to + 1 }] : others;
}

/** `replace` means that the unfinished runs have to be cancelled first, and the turn taken again. */
export function takeTurn(
  definition: Definition,
  standing: Standing,
  { now, open, most }: Circumstances,
): Turn | "replace" {
  const { code, timing, policy } = definition;
  const { limit = Number.POSITIVE_INFINITY } = policy;
  const { state } = standing;
  // A backfill stays listed until its last run has ended, and none of its runs is replaced.
  const pending = (state.backfills ?? []).filter(({ next, to }) => next <= to || open > 0);
  const overlap = policy.overlap === "replace" && pending.length > 0 ? "queue" : policy.overlap;
  const firesAt = (occurrence: number): number => firingTime(timing, code, occurrence);
  const due = nextOccurrenceOf(standing);
  const { send, dropped, next } =
    due !== undefined && !state.paused && !isAtLimit(policy, state) && firesAt(due) <= now
      ? catchUp(
          seriesOf(timing, code, due),
          { due, now, most, firesAt },
          { missed: policy.missed, grace: (policy.grace ?? DEFAULT_GRACE) + (timing.jitter ?? 0) },
        )
      : { send: [], dropped: undefined, next: due };
  let count = state.count ?? 0;
  // Missed occurrences that may not overlap go one after another, or all but the first would be skipped.
  if (overlap && policy.missed === "all" && send.length > 1) {
    const caughtUp = send.slice(0, limit - count);
    pending.push({ timing, next: caughtUp[0] as number, to: caughtUp.at(-1) as number, concurrency: 1 });
    count += caughtUp.length;
  }
  const offered = count > (state.count ?? 0) ? [] : send;
  const occasions: Occasion[] = [
    ...(state.triggers ?? []),
    ...offered.map((scheduledAt) => ({ scheduledAt, overlap })),
  ];
  const isReplacing = occasions.some((occasion) => occasion.overlap === "replace");
  if (open > 0 && isReplacing) return "replace";

  const usher = new Usher(open);
  if (state.waiting && (isReplacing || (state.paused && !state.waiting.cause))) {
    const why = isReplacing ? "overlap: a later run replaced it" : "paused: the schedule was paused";
    usher.skip(state.waiting, `${why} while it waited for the previous run`);
    if (!state.waiting.cause) count--;
  } else if (state.waiting) usher.offer(state.waiting, true);
  if (dropped) usher.skip({ scheduledAt: dropped.to }, whyMissed(dropped, policy));
  for (const [index, occasion] of occasions.entries()) {
    if (!occasion.cause && count >= limit) break;
    if (usher.offer(occasion, index === occasions.length - 1) && !occasion.cause) count++;
  }
  const backfills = backfill(usher, code, pending, most, policy.overlap === "replace");
  // Every field is spelt out: spreading an object and then adding to it is many times slower.
  const after: Complete<ScheduleState> = {
    last: send.at(-1) ?? dropped?.to ?? state.last,
    next: undefined,
    count: count || undefined,
    paused: state.paused,
    note: state.note,
    waiting: usher.waiting,
    triggers: undefined,
    backfills: backfills.length > 0 ? backfills : undefined,
    trace: state.trace,
    canceledAt: undefined,
  };
  const canGoOn =
    backfills[0] !== undefined &&
    backfills[0].next <= backfills[0].to &&
    usher.running < (backfills[0].concurrency ?? Number.POSITIVE_INFINITY);
  const errandsAt = canGoOn ? now : Number.POSITIVE_INFINITY;
  const stands = standingOf(definition, after, next, errandsAt);
  return { state: stands.state, due: stands.due, runs: usher.runs, awaitsEnd: hasErrands(after) && !canGoOn };
}
