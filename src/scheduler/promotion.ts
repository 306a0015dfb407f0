// The loop that starts a run for each occurrence that falls due.
import { messageOf } from "../base/errors.js";
import { loop } from "../base/loop.js";
import { formatDuration } from "../calendar/duration.js";
import { isoText } from "../calendar/instant.js";
import { type CatchUp, catchUp, DEFAULT_GRACE } from "../calendar/missed.js";
import { seriesOf } from "../calendar/timing.js";
import { newRunId } from "../protocols/tokens.js";
import { type DueSchedule, readDue } from "../store/agenda.js";
import { decodeRecord } from "../store/records.js";
import { planOf } from "../store/runs.js";
import type { Policy } from "../workflow/definition.js";
import { Run } from "../workflow/run.js";
import type { Batch, Moved } from "./batch.js";
import type { Conductor } from "./conductor.js";
import { Timer } from "./timer.js";

/** Keeps a commit short. A single workflow with more steps than this still goes in one. */
const STEPS_PER_COMMIT = 500;

function whyDropped(
  { from, to }: NonNullable<CatchUp["dropped"]>,
  { missed = "once", grace = DEFAULT_GRACE }: Policy,
): string {
  const which =
    from === to
      ? `the occurrence of ${isoText(to)} was`
      : `the occurrences from ${isoText(from)} to ${isoText(to)} were`;
  return `missed: ${which} more than ${formatDuration(grace)} late, and the policy is "${missed}"`;
}

/** Adds a due schedule to the batch. Returns how many steps that involves, and when the schedule is next due. */
function fire(
  { code, due, record: text }: DueSchedule,
  now: number,
  batch: Batch,
): { steps: number; next: number | undefined } {
  if (text === undefined) throw new Error("its definition is missing");
  const record = decodeRecord(code, text);
  const plan = planOf(record.body);
  const weight = plan.steps.length + Math.floor(record.body.length / 4096);
  const most = Math.ceil(STEPS_PER_COMMIT / weight);
  const { send, dropped, next } = catchUp(seriesOf(record.timing, code, due), { due, now, most }, record.policy);
  const newRun = (scheduledAt: number): Run => new Run(newRunId(now), { code, scheduledAt, startedAt: now }, plan);
  const runs: Moved[] = [];
  if (dropped) {
    const end = { state: "SKIPPED", finishedAt: now, error: whyDropped(dropped, record.policy) } as const;
    runs.push({ run: newRun(dropped.to), end, pushes: [], announcements: [], wakeAt: Number.POSITIVE_INFINITY });
  }
  for (const run of send.map(newRun)) runs.push(batch.move(run, () => run.start(batch)));
  const place = batch.commit.fire(record, next, { ...record.state, last: send.at(-1) ?? dropped?.to }, runs);
  batch.written.set(place, { runs, revision: 1 });
  return { steps: runs.length * weight, next };
}

export async function promote(conductor: Conductor): Promise<void> {
  const { store, signal, log } = conductor;
  const timer = new Timer(store.shard, signal);
  const stopListening = store.channels.listen(store.shard.keys.dueChannel, (instant) =>
    timer.tell(Number(instant ?? 0)),
  );
  await loop("starting due runs", signal, log, async () => {
    timer.reset();
    const { now, following, schedules } = await readDue(store.shard);
    const batch = conductor.newBatch();
    const shelved = new Map<number, object>();
    let steps = 0;
    for (const schedule of schedules) {
      if (steps >= STEPS_PER_COMMIT) {
        timer.tell(now);
        break;
      }
      try {
        const fired = fire(schedule, now, batch);
        steps += fired.steps;
        if (fired.next !== undefined) timer.tell(fired.next);
      } catch (error) {
        const reason = `the stored schedule is damaged: ${messageOf(error)}; register it again or cancel it`;
        shelved.set(batch.commit.shelve(schedule.code, schedule.record ?? "", reason), { code: schedule.code, reason });
      }
    }
    const refused = await conductor.commit(batch);
    for (const [place, fields] of shelved)
      if (refused && !refused.has(place)) log.error(fields, "set a schedule aside");
    if (refused?.size === 0) await timer.sleepUntil(following);
  });
  stopListening();
}
