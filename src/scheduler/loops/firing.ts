// Works out the commit for schedules that are due.

import { messageOf } from "../../base/errors.js";
import { carrierOf } from "../../base/tracing.js";
import { firingTime, isRecurring } from "../../calendar/timing.js";
import { takeTurn } from "../../policy/firing.js";
import { nextOccurrenceOf } from "../../policy/state.js";
import { newRunId } from "../../protocols/tokens.js";
import type { Agenda, DueSchedule } from "../../store/agenda.js";
import { planOf } from "../../store/runs/runs.js";
import { decodeRecord } from "../../store/schedules/records.js";
import { Run } from "../../workflow/run.js";
import type { Batch, Moved } from "../batch.js";
import type { Conductor } from "../leader/leader.js";

/** Keeps a commit short. A single workflow with more steps than this still goes in one. */
const STEPS_PER_COMMIT = 500;
/** How long other schedules wait while one's old runs are closed or looked into. After that, it is the one that waits. */
export const PATIENCE = 100;
/** Nothing tells of the end of a handler that has timed out, so a run that waits for one looks again this often. */
const LINGERING_POLL = 250;

/** What the leader knows of whether a schedule's earlier runs have ended. */
export type Knowledge = "known" | "awaited" | "unasked";

/** Adds a due schedule to the batch. Returns how many steps that involves, and when the schedule is next due. */
function fire(
  { code, due, record: text, open, closing, lingering }: DueSchedule,
  now: number,
  batch: Batch,
  mustWait: boolean,
): { steps: number; due: number | undefined } | "replace" {
  if (text === undefined) throw new Error("its definition is missing");
  const record = decodeRecord(code, text);
  if (mustWait) {
    const state = { ...record.state, next: nextOccurrenceOf({ state: record.state, due }) ?? null };
    batch.commit.fire(record, { state, due: now + PATIENCE }, undefined, []);
    return { steps: 0, due: now + PATIENCE };
  }
  const plan = planOf(record.body);
  const weight = plan.steps.length + Math.floor(record.body.length / 4096);
  const circumstances = { now, open, lingering, most: Math.ceil(STEPS_PER_COMMIT / weight) };
  const turn = takeTurn(record, { state: record.state, due }, circumstances);
  // The old run's messages are taken back before the new one's are pushed, also if an earlier leader cancelled it.
  if (turn === "replace" || closing > 0) {
    if (turn === "replace") batch.commit.replace(record);
    return "replace";
  }
  const runs = turn.runs.map(({ id = newRunId(now), scheduledAt, cause, skipped }): Moved => {
    const span =
      skipped === undefined
        ? batch.spans.beginRun(code, id, record.state.trace, isRecurring(record.timing))
        : undefined;
    const run = new Run(id, { code, scheduledAt, startedAt: now, cause, trace: span && carrierOf(span) }, plan);
    if (skipped === undefined) {
      const moved = batch.move(run, () => run.start(batch), span);
      if (!cause && scheduledAt !== record.state.waiting?.scheduledAt)
        moved.lateness = Math.max(0, batch.now - firingTime(record.timing, code, scheduledAt));
      batch.lateness ??= moved.lateness;
      return moved;
    }
    const end = { state: "SKIPPED", finishedAt: now, error: skipped } as const;
    return { run, end, pushes: [], announcements: [], wakeAt: Number.POSITIVE_INFINITY };
  });
  if (turn.awaitsEnd && lingering > 0) {
    const polled = { state: turn.state, due: Math.min(turn.due ?? now, now + LINGERING_POLL) };
    batch.written.set(batch.commit.fire(record, polled, undefined, runs), { runs, revision: 1 });
    return { steps: runs.length * weight, due: polled.due };
  }
  const awaited = turn.awaitsEnd ? open + turn.runs.filter(({ skipped }) => !skipped).length : undefined;
  batch.written.set(batch.commit.fire(record, turn, awaited, runs), { runs, revision: 1 });
  // The commit makes it due at once if a run has ended since it was read.
  return { steps: runs.length * weight, due: turn.awaitsEnd ? now : turn.due };
}

export interface Firing {
  readonly batch: Batch;
  /** The earliest instant at which one of the schedules is due again. */
  due: number;
  /** False if some of the schedules stay where they are in the due set. */
  isWhole: boolean;
  /** The codes whose unfinished runs have to be closed first. */
  readonly replaced: string[];
  /** The damaged schedules, by the places of their items. */
  readonly shelved: Map<number, { code: string; reason: string }>;
}

export function prepareFiring(
  { now, schedules }: Agenda,
  conductor: Conductor,
  knowledgeOf: (schedule: DueSchedule) => Knowledge,
): Firing {
  const batch = conductor.newBatch();
  const firing: Firing = { batch, due: Number.POSITIVE_INFINITY, isWhole: true, replaced: [], shelved: new Map() };
  let steps = 0;
  for (const schedule of schedules) {
    const { code } = schedule;
    if (steps >= STEPS_PER_COMMIT || batch.isFull) {
      firing.isWhole = false;
      break;
    }
    const knowledge = knowledgeOf(schedule);
    if (knowledge === "unasked") {
      firing.isWhole = false;
      continue;
    }
    try {
      const fired = fire(
        schedule,
        now,
        batch,
        knowledge === "awaited" || (schedule.closing > 0 && conductor.isClosing(code)),
      );
      if (fired === "replace") {
        firing.replaced.push(code);
        firing.isWhole = false;
      } else {
        steps += fired.steps;
        firing.due = Math.min(firing.due, fired.due ?? firing.due);
      }
    } catch (error) {
      const reason = `the stored schedule is damaged: ${messageOf(error)}; register it again or cancel it`;
      firing.shelved.set(batch.commit.shelve(code, schedule.record ?? "", reason), { code, reason });
    }
  }
  if (batch.lateness !== undefined) batch.commit.noteLateness(batch.lateness);
  return firing;
}
