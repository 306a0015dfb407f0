// The loop that starts a run for each occurrence that falls due.

import { sleep } from "../base/async.js";
import { loop } from "../base/loop.js";
import { type Agenda, readDue } from "../store/agenda.js";
import type { Conductor } from "./conductor.js";
import { type Firing, PATIENCE, prepareFiring } from "./firing.js";
import type { Receipts } from "./receipts.js";
import { Timer } from "./timer.js";

function hasOpenRuns({ schedules }: Agenda): boolean {
  return schedules.some(({ open }) => open > 0);
}

/** For a promise that may be dropped, or awaited later than it rejects. */
function held<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** Resolves to false if any of it was refused. */
async function commit({ batch, shelved, replaced }: Firing, conductor: Conductor): Promise<boolean> {
  const refused = await conductor.commit(batch);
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
async function fireAll(first: Agenda, conductor: Conductor): Promise<number> {
  const { shard, signal } = conductor;
  let due = Number.POSITIVE_INFINITY;
  let previous: Promise<boolean> | undefined;
  for (let agenda = first; ; ) {
    const { now, following = Number.POSITIVE_INFINITY, schedules } = agenda;
    const next = following <= now ? held(readDue(shard, schedules.length)) : undefined;
    if (next) conductor.rush.prolong();
    const firing = prepareFiring(agenda, conductor);
    await conductor.store.backends.markPending(firing.batch.handedOver, now);
    const committed = held(commit(firing, conductor));
    const goesOn = (await previous) !== false && firing.isWhole && !signal.aborted;
    const page = goesOn ? await next : undefined;
    due = Math.min(due, firing.due);
    if (!page || hasOpenRuns(page))
      return (await committed) && goesOn && agenda === first ? Math.min(due, following) : now;
    [agenda, previous] = [page, committed];
  }
}

export async function promote(conductor: Conductor, receipts: Receipts): Promise<void> {
  const { store, shard, signal, log } = conductor;
  const timer = new Timer(shard, signal);
  const stopListening = store.channels.listen(shard.keys.dueChannel, (instant) => timer.tell(Number(instant ?? 0)));
  await loop("starting due runs", signal, log, async () => {
    timer.reset();
    let agenda = await readDue(shard);
    if (hasOpenRuns(agenda)) {
      // After an outage, a run that has finished looks unfinished until its receipts have been read.
      await receipts.recall();
      await receipts.drain();
      agenda = await readDue(shard);
    }
    await timer.sleepUntil(await fireAll(agenda, conductor));
  });
  stopListening();
}
