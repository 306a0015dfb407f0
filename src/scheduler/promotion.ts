// The loop that starts a run for each occurrence that falls due.

import { sleep } from "../base/async.js";
import { loop } from "../base/loop.js";
import { isFull } from "../redis/errors.js";
import { type Agenda, type DueSchedule, readDue } from "../store/agenda.js";
import type { Conductor } from "./leader/leader.js";
import { type Firing, type Knowledge, PATIENCE, prepareFiring } from "./loops/firing.js";
import { dependsOnRuns, Overlaps } from "./loops/overlaps.js";
import type { Receipts } from "./loops/receipts.js";
import { Timer } from "./loops/timer.js";

const FULL =
  "Redis is full (maxmemory), so new runs wait while open ones go on; give it more memory, or lower results_expire_in";

/** For a promise that may be dropped, or awaited later than it rejects. */
function held<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** Resolves to false if any of it was refused. */
async function commit({ batch, shelved, replaced }: Firing, conductor: Conductor): Promise<boolean> {
  const refused = await conductor.commit(batch).catch(async (error: unknown) => {
    if (isFull(error)) {
      // Otherwise these would take whatever room comes free, before any run could.
      await conductor.store.backends.unmarkPending(batch.handedOver);
      await conductor.notices.raise("store", "memory", FULL);
    }
    throw error;
  });
  for (const [place, fields] of shelved)
    if (refused && !refused.has(place)) conductor.log.error(fields, "set a schedule aside");
  if (replaced.length > 0) {
    const closed = Promise.all(replaced.map((code) => conductor.closeRuns(code)));
    await Promise.race([closed, sleep(PATIENCE, conductor.signal)]);
  }
  return refused?.size === 0;
}

/**
 * In a backlog, Redis runs one commit and reads the page after next while this process works out the next commit.
 * Pages are counted from the front of the due set, so a change there can make one repeat a schedule or pass it over.
 * A repeat is refused for its revision, and the next round begins at the front again.
 * Resolves to when there is more to do.
 */
async function fireAll(
  first: Agenda,
  conductor: Conductor,
  knowledgeOf: (schedule: DueSchedule) => Knowledge,
): Promise<number> {
  const { shard, signal } = conductor;
  let due = Number.POSITIVE_INFINITY;
  let previous: Promise<boolean> | undefined;
  for (let agenda = first; ; ) {
    const { now, following = Number.POSITIVE_INFINITY, schedules } = agenda;
    const next = following <= now ? held(readDue(shard, schedules.length)) : undefined;
    if (next) conductor.rush.prolong();
    const firing = prepareFiring(agenda, conductor, knowledgeOf);
    await conductor.store.backends.markPending(firing.batch.handedOver, now);
    const committed = held(commit(firing, conductor));
    const goesOn = (await previous) !== false && firing.isWhole && !signal.aborted;
    const page = goesOn ? await next : undefined;
    due = Math.min(due, firing.due);
    if (!page || page.schedules.some(dependsOnRuns))
      return (await committed) && goesOn && agenda === first ? Math.min(due, following) : now;
    [agenda, previous] = [page, committed];
  }
}

export async function promote(conductor: Conductor, receipts: Receipts): Promise<void> {
  const { store, shard, signal, log } = conductor;
  const timer = new Timer(shard, signal);
  const overlaps = new Overlaps(conductor, receipts);
  const stopListening = store.channels.listen(shard.keys.dueChannel, (instant) => timer.tell(Number(instant ?? 0)));
  await loop("starting due runs", signal, log, async () => {
    timer.reset();
    let [readAt, agenda] = [performance.now(), await readDue(shard)];
    if (agenda.schedules.some(dependsOnRuns)) {
      await overlaps.inquire(agenda.schedules);
      [readAt, agenda] = [performance.now(), await readDue(shard)];
    }
    const next = await fireAll(agenda, conductor, (schedule) => overlaps.knowledgeOf(schedule, readAt));
    if (next > agenda.now) await conductor.notices.lift("store", "memory");
    await timer.sleepUntil(next);
  });
  stopListening();
}
