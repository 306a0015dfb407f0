// Works out the commit for schedules that are due.
import { messageOf } from "../../base/errors.js";
import { carrierOf } from "../../base/tracing.js";
import { firingTime, isRecurring } from "../../calendar/timing.js";
import { planFiring } from "../../policy/firing.js";
import { needsRunCounts, nextOccurrenceOf, type Position } from "../../policy/state.js";
import { newRunId } from "../../protocols/tokens.js";
import type { PageNamer } from "../../store/run-index/entries.js";
import { planOf } from "../../store/runs/runs.js";
import type { DuePage, DueSchedule } from "../../store/schedules/due.js";
import { Run } from "../../workflow/run.js";
import type { Batch, MovedRun } from "../leader/batch.js";
import type { Leader } from "../leader/leader.js";

/** Keeps a commit short. A single workflow with more steps than this still goes in one. */
const STEPS_PER_COMMIT = 500;
/**
 * How long the loop waits for a schedule's earlier runs to be closed or checked. After that, the schedule is deferred
 * so that the others can go on.
 */
export const LONGEST_WAIT_FOR_RUNS = 100;
/** No event signals that a timed-out handler has ended, so a run that waits for a lingering run polls this often. */
const LINGERING_POLL = 250;

/** Whether a schedule's count of unfinished runs is confirmed, is still being checked, or has yet to be checked. */
export type RunCountStatus = "confirmed" | "checking" | "unchecked";

/** Adds a due schedule to the batch. Returns how many steps that involves, and when the schedule is next due. */
function fire(
  { code, due, record, open, closing, lingering }: DueSchedule,
  now: number,
  batch: Batch,
  pages: PageNamer,
  mustWait: boolean,
): { steps: number; due: number | undefined } | "replace" {
  if (record instanceof Error) throw record;
  if (mustWait) {
    const state = { ...record.state, next: nextOccurrenceOf({ state: record.state, due }) ?? null };
    batch.commit.fire(record, { state, due: now + LONGEST_WAIT_FOR_RUNS }, undefined, []);
    return { steps: 0, due: now + LONGEST_WAIT_FOR_RUNS };
  }
  const plan = planOf(record.body);
  const weight = plan.steps.length + Math.floor(record.body.length / 4096);
  const circumstances = { now, open, lingering, most: Math.ceil(STEPS_PER_COMMIT / weight) };
  const planned = planFiring(record, { state: record.state, due }, circumstances);
  // The old run's messages must be taken back before the new run's are pushed, even if an earlier leader cancelled it.
  if (planned === "replace" || closing > 0) {
    if (planned === "replace") batch.commit.replace(record);
    return "replace";
  }
  const runs = planned.runs.map(({ id = newRunId(now), scheduledAt, cause, skipped }): MovedRun => {
    const span =
      skipped === undefined
        ? batch.spans.beginRun(code, id, record.state.trace, isRecurring(record.timing))
        : undefined;
    const run = new Run(
      id,
      { code, scheduledAt, startedAt: now, cause, trace: span && carrierOf(span), page: pages.pageFor(now) },
      plan,
    );
    if (skipped === undefined) {
      const dueAt = cause ? batch.now : firingTime(record.timing, code, scheduledAt);
      const moved = batch.move(run, () => run.start(batch, dueAt), span);
      if (!cause && scheduledAt !== record.state.waiting?.scheduledAt) moved.lateness = Math.max(0, batch.now - dueAt);
      batch.commit.lateness ??= moved.lateness;
      return moved;
    }
    const end = { state: "SKIPPED", finishedAt: now, error: skipped } as const;
    return { run, end, pushes: [], stateUpdates: [], wakeAt: Number.POSITIVE_INFINITY };
  });
  const write = (position: Position, awaited: number | undefined): void => {
    const item = batch.commit.fire(record, position, awaited, runs);
    if (needsRunCounts(record.policy, record.state)) batch.commit.relyOnCount(item, code, open);
    batch.written.set(item, { runs, revision: 1 });
  };
  if (planned.awaitsEnd && lingering > 0) {
    const polled = { state: planned.state, due: Math.min(planned.due ?? now, now + LINGERING_POLL) };
    write(polled, undefined);
    return { steps: runs.length * weight, due: polled.due };
  }
  const awaited = planned.awaitsEnd ? open + planned.runs.filter(({ skipped }) => !skipped).length : undefined;
  write(planned, awaited);
  // If one of its runs has ended since the schedule was read, the commit makes the schedule due at once.
  return { steps: runs.length * weight, due: planned.awaitsEnd ? now : planned.due };
}

export interface Firing {
  readonly batch: Batch;
  /** The earliest instant at which one of the schedules is due again. */
  due: number;
  /** False if some of the page's schedules were not fired, and so keep their positions in the due set. */
  firedAll: boolean;
  /** The codes whose unfinished runs have to be closed first. */
  readonly replaced: string[];
  /** The damaged schedules that the commit sets aside, by the index of each one's item in the commit. */
  readonly shelved: Map<number, { code: string; reason: string }>;
}

export function prepareFiring(
  { now, schedules }: DuePage,
  leader: Leader,
  countStatusOf: (schedule: DueSchedule) => RunCountStatus,
): Firing {
  const batch = leader.newBatch();
  const firing: Firing = { batch, due: Number.POSITIVE_INFINITY, firedAll: true, replaced: [], shelved: new Map() };
  let steps = 0;
  for (const schedule of schedules) {
    const { code } = schedule;
    if (steps >= STEPS_PER_COMMIT || batch.isFull) {
      firing.firedAll = false;
      break;
    }
    const countStatus = countStatusOf(schedule);
    if (countStatus === "unchecked") {
      firing.firedAll = false;
      continue;
    }
    try {
      const fired = fire(
        schedule,
        now,
        batch,
        leader.pages,
        countStatus === "checking" || (schedule.closing > 0 && leader.isClosing(code)),
      );
      if (fired === "replace") {
        firing.replaced.push(code);
        firing.firedAll = false;
      } else {
        steps += fired.steps;
        firing.due = Math.min(firing.due, fired.due ?? firing.due);
      }
    } catch (error) {
      const reason = `the stored schedule is damaged: ${messageOf(error)}; register it again or cancel it`;
      firing.shelved.set(batch.commit.shelve(code, schedule.text, reason), { code, reason });
    }
  }
  return firing;
}
