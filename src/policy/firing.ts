// Decides what the leader does with a schedule that is due.

import { seriesOf } from "../calendar/timing.js";
import type { Definition } from "../workflow/definition.js";
import { applyPause } from "./arrears.js";
import { dueOccurrences, overLimit } from "./occurrences.js";
import {
  type Backfill,
  hasErrands,
  holdsPlaces,
  nextOccurrenceOf,
  type Occasion,
  type ScheduleState,
  type Standing,
  standingOf,
} from "./state.js";

const MOST_BACKFILLED = 100;
/** A catch-up starts one run at a time, so it may hold many more than one commit could start. */
const MOST_CAUGHT_UP = 10_000;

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
  /** How many of its ended runs have a handler that timed out and is still at work. */
  readonly lingering?: number;
  /** The most runs to start at a time, for each of occurrences and backfills. */
  readonly most: number;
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

function hasMore({ next, to }: Backfill): boolean {
  return next <= to;
}

/** Starts what there is room for of the first backfill, and returns the rest. */
function backfill(usher: Usher, code: string, all: readonly Backfill[], most: number, keepsLast: boolean): Backfill[] {
  if (all.length === 0) return [];
  const [first, ...others] = all.filter(hasMore);
  if (!first) return all.slice(0, 1);
  const series = seriesOf(first.timing, code, first.next);
  let room = Math.min(most, MOST_BACKFILLED, (first.concurrency ?? Number.POSITIVE_INFINITY) - usher.running);
  let next: number | undefined = first.next;
  for (; next !== undefined && next <= first.to && room-- > 0; next = series(next))
    usher.start({ scheduledAt: next, cause: "backfill" });
  if (next !== undefined && next <= first.to) return [{ ...first, next }, ...others];
  return keepsLast && others.length === 0 ? [{ ...first, next: first.to + 1 }] : others;
}

function replaces({ overlap }: Occasion): boolean {
  return overlap === "replace";
}

/** `replace` means that the unfinished runs have to be cancelled first, and the turn taken again. */
export function takeTurn(
  definition: Definition,
  standing: Standing,
  { now, open, lingering = 0, most }: Circumstances,
): Turn | "replace" {
  const { code, policy } = definition;
  const { limit = Number.POSITIVE_INFINITY } = policy;
  const { state, next: coming } = applyPause(definition, standing.state, nextOccurrenceOf(standing));
  // A backfill stays listed until its last run has ended.
  const pending = (state.backfills ?? []).filter((one) => hasMore(one) || open > 0);
  const isBackfilling = pending.some(hasMore);
  // Missed occurrences that may not overlap go one after another, or all but the first would be skipped.
  const goesInTurn = policy.overlap !== undefined && policy.missed === "all";
  const due = dueOccurrences(definition, state, coming, { now, most: goesInTurn ? MOST_CAUGHT_UP : most });
  const { send, skipped } = due;
  const isCatchUp = goesInTurn && send.length > 1;
  let count = state.count ?? 0;
  const unplaced = isCatchUp ? send.slice(limit - count) : [];
  if (isCatchUp) {
    const caughtUp = send.slice(0, limit - count);
    const [next, to] = [caughtUp[0], caughtUp.at(-1)] as [number, number];
    pending.push({ timing: due.timing, next, to, concurrency: 1, isCatchUp });
    count += caughtUp.length;
  }
  // No run of a backfill is replaced.
  const spared = (occasion: Occasion): Occasion =>
    occasion.overlap === "replace" && pending.length > 0 ? { ...occasion, overlap: "queue" } : occasion;
  const triggers = (state.triggers ?? []).map(spared);
  const occurrences = isCatchUp ? [] : send.map((scheduledAt) => spared({ scheduledAt, overlap: policy.overlap }));
  const isReplacing = triggers.some(replaces) || occurrences.some(replaces);
  if (open > 0 && isReplacing) return "replace";

  const usher = new Usher(open + lingering);
  const { waiting } = state;
  if (waiting && (isReplacing || (state.paused && !waiting.cause))) {
    const why = isReplacing ? "overlap: a later run replaced it" : "paused: the schedule was paused";
    usher.skip(waiting, `${why} while it waited for the previous run`);
    if (!waiting.cause) count--;
  } else if (waiting && !waiting.cause && isBackfilling) usher.waiting = waiting;
  else if (waiting) usher.offer(waiting, true);
  if (skipped) usher.skip({ scheduledAt: skipped.scheduledAt }, skipped.reason);
  for (const trigger of triggers) usher.offer(trigger, trigger === triggers.at(-1) && occurrences.length === 0);
  // Before the schedule's own occurrences, which never run out, and so could keep a backfill waiting for ever.
  const backfills = backfill(usher, code, pending, most, policy.overlap === "replace");
  for (const occurrence of occurrences) {
    if (count >= limit) unplaced.push(occurrence.scheduledAt);
    else if (usher.offer(occurrence, occurrence === occurrences.at(-1))) count++;
  }
  const excess = unplaced.length > 0 && holdsPlaces({ waiting: usher.waiting, backfills }) && overLimit(unplaced);
  if (excess) usher.skip({ scheduledAt: excess.scheduledAt }, excess.reason);
  // A one-off that was replaced has not run, so its instant may be registered again.
  const latest = state.arrears?.[0]?.skipped === "replaced" ? undefined : (send.at(-1) ?? skipped?.scheduledAt);
  // Every field is spelt out: spreading an object and then adding to it is many times slower.
  const after: Complete<ScheduleState> = {
    last: latest === undefined || (state.arrears && latest < (state.last ?? 0)) ? state.last : latest,
    next: undefined,
    count: count || undefined,
    paused: state.paused,
    note: state.note,
    waiting: usher.waiting,
    triggers: undefined,
    backfills: backfills.length > 0 ? backfills : undefined,
    arrears: due.arrears,
    isAnew: usher.runs.length > 0 ? undefined : state.isAnew,
    trace: state.trace,
    canceledAt: undefined,
  };
  const [first] = backfills;
  const hasRoom = first && hasMore(first) && usher.running < (first.concurrency ?? Number.POSITIVE_INFINITY);
  const canGoOn = hasRoom || due.arrears !== undefined;
  const stands = standingOf(definition, after, due.next, canGoOn ? now : Number.POSITIVE_INFINITY);
  return { state: stands.state, due: stands.due, runs: usher.runs, awaitsEnd: hasErrands(after) && !canGoOn };
}
