// The loop that starts a run for each occurrence that falls due.

import { sleep } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { loop } from "../base/loop.js";
import { carrierOf } from "../base/tracing.js";
import { firingTime, isRecurring } from "../calendar/timing.js";
import { nextOccurrenceOf } from "../policy/state.js";
import { takeTurn } from "../policy/turn.js";
import { newRunId } from "../protocols/tokens.js";
import { type DueSchedule, readDue } from "../store/agenda.js";
import { decodeRecord } from "../store/records.js";
import { planOf } from "../store/runs.js";
import { Run } from "../workflow/run.js";
import type { Batch, Moved } from "./batch.js";
import type { Conductor } from "./conductor.js";
import type { Receipts } from "./receipts.js";
import { Timer } from "./timer.js";

/** Keeps a commit short. A single workflow with more steps than this still goes in one. */
const STEPS_PER_COMMIT = 500;
/** How long other schedules wait while one's old runs are closed. After that, it is the one that waits. */
const PATIENCE = 100;

/** Adds a due schedule to the batch. Returns how many steps that involves, and when the schedule is next due. */
function fire(
  { code, due, record: text, open, closing }: DueSchedule,
  now: number,
  batch: Batch,
  isStillClosing: boolean,
): { steps: number; due: number | undefined } | "replace" {
  if (text === undefined) throw new Error("its definition is missing");
  const record = decodeRecord(code, text);
  const plan = planOf(record.body);
  const weight = plan.steps.length + Math.floor(record.body.length / 4096);
  const circumstances = { now, open, most: Math.ceil(STEPS_PER_COMMIT / weight) };
  const turn = takeTurn(record, { state: record.state, due }, circumstances);
  // The old run's messages are taken back before the new one's are pushed, also if an earlier leader cancelled it.
  if (closing > 0 && isStillClosing) {
    const state = { ...record.state, next: nextOccurrenceOf({ state: record.state, due }) ?? null };
    batch.commit.fire(record, { state, due: now + PATIENCE }, undefined, []);
    return { steps: 0, due: now + PATIENCE };
  }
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
      return moved;
    }
    const end = { state: "SKIPPED", finishedAt: now, error: skipped } as const;
    return { run, end, pushes: [], announcements: [], wakeAt: Number.POSITIVE_INFINITY };
  });
  const awaited = turn.awaitsEnd ? open + turn.runs.filter(({ skipped }) => !skipped).length : undefined;
  batch.written.set(batch.commit.fire(record, turn, awaited, runs), { runs, revision: 1 });
  // The commit makes it due at once if a run has ended since it was read.
  return { steps: runs.length * weight, due: turn.awaitsEnd ? now : turn.due };
}

export async function promote(conductor: Conductor, receipts: Receipts): Promise<void> {
  const { store, signal, log } = conductor;
  const timer = new Timer(conductor.shard, signal);
  const stopListening = store.channels.listen(conductor.shard.keys.dueChannel, (instant) =>
    timer.tell(Number(instant ?? 0)),
  );
  await loop("starting due runs", signal, log, async () => {
    timer.reset();
    let agenda = await readDue(conductor.shard);
    if (agenda.schedules.some(({ open }) => open > 0)) {
      // After an outage, a run that has finished looks unfinished until its receipts have been read.
      await receipts.recall();
      await receipts.drain();
      agenda = await readDue(conductor.shard);
    }
    const { now, following, schedules } = agenda;
    const replaced: string[] = [];
    const batch = conductor.newBatch();
    const shelved = new Map<number, object>();
    let steps = 0;
    for (const schedule of schedules) {
      if (steps >= STEPS_PER_COMMIT) {
        timer.tell(now);
        break;
      }
      try {
        const fired = fire(schedule, now, batch, conductor.isClosing(schedule.code));
        if (fired === "replace") replaced.push(schedule.code);
        else steps += fired.steps;
        timer.tell(fired === "replace" ? now : (fired.due ?? Number.POSITIVE_INFINITY));
      } catch (error) {
        const reason = `the stored schedule is damaged: ${messageOf(error)}; register it again or cancel it`;
        shelved.set(batch.commit.shelve(schedule.code, schedule.record ?? "", reason), { code: schedule.code, reason });
      }
    }
    const [lateness] = [...batch.written.values()].flatMap(({ runs }) => runs.flatMap((run) => run.lateness ?? []));
    if (lateness !== undefined) batch.commit.noteLateness(lateness);
    const refused = await conductor.commit(batch);
    for (const [place, fields] of shelved)
      if (refused && !refused.has(place)) log.error(fields, "set a schedule aside");
    if (replaced.length > 0)
      await Promise.race([Promise.all(replaced.map((code) => conductor.closeRuns(code))), sleep(PATIENCE, signal)]);
    if (refused?.size === 0) await timer.sleepUntil(following);
  });
  stopListening();
}
