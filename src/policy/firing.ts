// Decides what the leader does with a schedule that is due.
import { seriesOf } from "../calendar/timing.js";
import type { Definition } from "../workflow/definition.js";
import { applyPause } from "./arrears.js";
import { dueOccurrences, overLimitRecord } from "./occurrences.js";
import {
  type Backfill,
  countsUnstartedRuns,
  hasPendingWork,
  nextOccurrenceOf,
  type Position,
  positionOf,
  type RunRequest,
  type ScheduleState,
} from "./state.js";

const MOST_BACKFILLED = 100;
/** A catch-up starts one run at a time, so it may hold many more occurrences than one commit could start. */
const MOST_CAUGHT_UP = 10_000;

type Complete<T> = { [Key in keyof Required<T>]: T[Key] };

export interface FiringPlan extends Position {
  /** In order. A run with a `skipped` reason is not started, only written to the history. */
  readonly runs: readonly (RunRequest & { readonly skipped?: string })[];
  /** Whether the leader must look at the schedule again as soon as one of its runs ends. */
  readonly awaitsEnd: boolean;
}

export interface FiringContext {
  readonly now: number;
  /** How many of the schedule's runs are unfinished. */
  readonly open: number;
  /** How many of the schedule's ended runs have a handler that timed out and is still at work. */
  readonly lingering?: number;
  /** The most runs to start in one firing. It applies separately to occurrences and to backfills. */
  readonly most: number;
}

/** Applies overlap policies to a sequence of run requests. */
class RunLineUp {
  readonly runs: FiringPlan["runs"][number][] = [];
  waiting: RunRequest | undefined;

  constructor(public running: number) {}

  start(request: RunRequest): void {
    this.runs.push(request);
    this.running++;
  }

  skip(request: RunRequest, skipped: string): void {
    this.runs.push({ ...request, skipped });
  }

  /** Returns false if the request is skipped. Of several `replace` requests in one firing, only the last starts. */
  offer(request: RunRequest, isLast: boolean): boolean {
    const { overlap = "allow" } = request;
    const canStart = overlap === "allow" || (overlap === "replace" ? isLast : this.running === 0);
    const canWait = overlap === "queue" && !this.waiting;
    if (canStart) this.start(request);
    else if (canWait) this.waiting = request;
    else {
      const causes = {
        skip: "the previous run is unfinished",
        queue: "another run is waiting already",
        replace: "a later run is due too",
      };
      this.skip(request, `overlap: ${causes[overlap]}, and the policy is "${overlap}"`);
    }
    return canStart || canWait;
  }
}

function hasMore({ next, to }: Backfill): boolean {
  return next <= to;
}

/** Starts as many runs of the first backfill as there is room for, and returns the backfills that remain. */
function backfill(
  lineUp: RunLineUp,
  code: string,
  all: readonly Backfill[],
  most: number,
  keepsLast: boolean,
): Backfill[] {
  if (all.length === 0) return [];
  const [first, ...others] = all.filter(hasMore);
  if (!first) return all.slice(0, 1);
  const series = seriesOf(first.timing, code, first.next);
  let room = Math.min(most, MOST_BACKFILLED, (first.concurrency ?? Number.POSITIVE_INFINITY) - lineUp.running);
  let next: number | undefined = first.next;
  for (; next !== undefined && next <= first.to && room-- > 0; next = series(next))
    lineUp.start({ scheduledAt: next, cause: "backfill" });
  if (next !== undefined && next <= first.to) return [{ ...first, next }, ...others];
  return keepsLast && others.length === 0 ? [{ ...first, next: first.to + 1 }] : others;
}

function replaces({ overlap }: RunRequest): boolean {
  return overlap === "replace";
}

/** Returns "replace" if the unfinished runs must be cancelled first. The caller then plans the firing again. */
export function planFiring(
  definition: Definition,
  position: Position,
  { now, open, lingering = 0, most }: FiringContext,
): FiringPlan | "replace" {
  const { code, policy } = definition;
  const { limit = Number.POSITIVE_INFINITY } = policy;
  const { state, next: coming } = applyPause(definition, position.state, nextOccurrenceOf(position));
  // A backfill stays listed until its last run has ended.
  const pending = (state.backfills ?? []).filter((one) => hasMore(one) || open > 0);
  const isBackfilling = pending.some(hasMore);
  // Missed occurrences that may not overlap run one by one, as a catch-up, or all but the first would be skipped.
  const runsOneByOne = policy.overlap !== undefined && policy.missed === "all";
  const due = dueOccurrences(definition, state, coming, { now, most: runsOneByOne ? MOST_CAUGHT_UP : most });
  const { send, skipped } = due;
  const isCatchUp = runsOneByOne && send.length > 1;
  let count = state.count ?? 0;
  const unplaced = isCatchUp ? send.slice(limit - count) : [];
  if (isCatchUp) {
    const caughtUp = send.slice(0, limit - count);
    const [next, to] = [caughtUp[0], caughtUp.at(-1)] as [number, number];
    pending.push({ timing: due.timing, next, to, concurrency: 1, isCatchUp });
    count += caughtUp.length;
  }
  // A backfill's runs are never replaced, so `replace` acts as `queue` while a backfill is under way.
  const spared = (request: RunRequest): RunRequest =>
    request.overlap === "replace" && pending.length > 0 ? { ...request, overlap: "queue" } : request;
  const triggers = (state.triggers ?? []).map(spared);
  const occurrences = isCatchUp ? [] : send.map((scheduledAt) => spared({ scheduledAt, overlap: policy.overlap }));
  const isReplacing = triggers.some(replaces) || occurrences.some(replaces);
  if (open > 0 && isReplacing) return "replace";

  const lineUp = new RunLineUp(open + lingering);
  const { waiting } = state;
  if (waiting && (isReplacing || (state.paused && !waiting.cause))) {
    const why = isReplacing ? "overlap: a later run replaced it" : "paused: the schedule was paused";
    lineUp.skip(waiting, `${why} while it waited for the previous run`);
    if (!waiting.cause) count--;
  } else if (waiting && !waiting.cause && isBackfilling) lineUp.waiting = waiting;
  else if (waiting) lineUp.offer(waiting, true);
  if (skipped) lineUp.skip({ scheduledAt: skipped.scheduledAt }, skipped.reason);
  for (const trigger of triggers) lineUp.offer(trigger, trigger === triggers.at(-1) && occurrences.length === 0);
  // Backfills go before the schedule's own occurrences, which never run out and so could starve a backfill.
  const backfills = backfill(lineUp, code, pending, most, policy.overlap === "replace");
  for (const occurrence of occurrences) {
    if (count >= limit) unplaced.push(occurrence.scheduledAt);
    else if (lineUp.offer(occurrence, occurrence === occurrences.at(-1))) count++;
  }
  const excess =
    unplaced.length > 0 && countsUnstartedRuns({ waiting: lineUp.waiting, backfills }) && overLimitRecord(unplaced);
  if (excess) lineUp.skip({ scheduledAt: excess.scheduledAt }, excess.reason);
  // A one-off that was replaced has not run, so its instant may be registered again.
  const latest = state.arrears?.[0]?.skipped === "replaced" ? undefined : (send.at(-1) ?? skipped?.scheduledAt);
  // Every field is spelt out: spreading an object and then adding to it is many times slower.
  const after: Complete<ScheduleState> = {
    last: latest === undefined || (state.arrears && latest < (state.last ?? 0)) ? state.last : latest,
    next: undefined,
    count: count || undefined,
    paused: state.paused,
    note: state.note,
    waiting: lineUp.waiting,
    triggers: undefined,
    backfills: backfills.length > 0 ? backfills : undefined,
    arrears: due.arrears,
    isAnew: lineUp.runs.length > 0 ? undefined : state.isAnew,
    trace: state.trace,
    canceledAt: undefined,
  };
  const [first] = backfills;
  const hasRoom = first && hasMore(first) && lineUp.running < (first.concurrency ?? Number.POSITIVE_INFINITY);
  const canGoOn = hasRoom || due.arrears !== undefined;
  const reached = positionOf(definition, after, due.next, canGoOn ? now : Number.POSITIVE_INFINITY);
  return { state: reached.state, due: reached.due, runs: lineUp.runs, awaitsEnd: hasPendingWork(after) && !canGoOn };
}
