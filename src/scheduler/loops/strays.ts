// The loop that follows up attempts which were called off in a worker's hands. It takes back those that return to their
// queue: one whose name the worker does not know, that it has parked for a retry, or that it gave back as it stopped.
import { sleep } from "../../base/async.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { mayRun } from "../../brokers/redis/withdrawal/marks.js";
import { SECOND } from "../../calendar/duration.js";
import { isWorkerDone } from "../../protocols/states.js";
import { forgetStrays, postponeStrays, readDueStrays, type Stray } from "../../store/cancel/strays.js";
import type { Conductor } from "../leader/leader.js";

/** Each look walks the queue, so the loop rests for this many times as long as it has worked. */
const REST_PER_WORK = 10;

/** Resolves to those that a worker may still hold. */
async function followUp(
  { store, shard, holders }: Conductor,
  strays: readonly Stray[],
  lostAfter: number,
): Promise<Stray[]> {
  const { now } = shard.clock;
  // A target that is down, or no longer configured, must not keep the others' strays from their turn.
  const places = await store.withdrawer.lookAgain(shard, strays).catch(() => undefined);
  const states = await store.backends.read(strays);
  // A worker that ends a task writes its state. One that has just been taken back still needs a state from here, since
  // whatever stands there is an earlier attempt's.
  const open = strays.filter(
    (stray) => !places || places.get(stray) === "taken back" || !isWorkerDone(states.get(stray)),
  );
  // The look-out ends when no worker holds it any more, or when its worker has to be taken for dead.
  const isOver = (stray: Stray): boolean => !mayRun(places?.get(stray)) || now - stray.since >= lostAfter;
  const stopped = open.filter((stray) => stray.isCanceled && isOver(stray));
  await store.backends.write(
    stopped.map(({ runId, step }) => ({ runId, step, state: "CANCELED", error: "canceled" })),
    now,
  );
  // All attempts share one state, so it may be a later attempt that has ended, while a Node worker still holds this one.
  const holderOf = await holders.find(strays.filter((stray) => !open.includes(stray)));
  const unspent = new Set([...open, ...strays.filter(holderOf)]);
  const held = new Set([...unspent].filter((stray) => !isOver(stray)));
  const ended = strays.filter((stray) => !held.has(stray));
  // One whose worker is only taken for dead may still come back, so its marks stay.
  const spent = ended.filter((stray) => !unspent.has(stray) || !mayRun(places?.get(stray)));
  if (places) await store.withdrawer.release(spent).catch(() => {});
  await forgetStrays(shard, ended);
  await postponeStrays(shard, [...held]);
  return [...held];
}

/**
 * A Celery worker that stops puts what it holds at the front of the queue, where the next to start finds it and knows of
 * no revoke. So between the looks for its strays, the front of each such list is swept in every round.
 */
class Fronts {
  readonly #watched = new Map<string, { stray: Stray; until: number }>();

  constructor(private readonly conductor: Conductor) {}

  watch(strays: readonly Stray[]): void {
    const { now } = this.conductor.shard.clock;
    for (const stray of strays) {
      const { protocol, route, task } = stray.step;
      const key = JSON.stringify([route.remote, protocol.listOf(route, task)]);
      // Its next look is due well before that, and renews the watch.
      const until = now + (now - stray.since) + 5 * SECOND;
      if (protocol.family === "celery" && until > (this.#watched.get(key)?.until ?? 0))
        this.#watched.set(key, { stray, until });
    }
  }

  async sweep(): Promise<void> {
    const { store, shard } = this.conductor;
    for (const [key, { stray, until }] of this.#watched) {
      if (until < shard.clock.now) this.#watched.delete(key);
      // A target that is down is swept in a later round.
      else await store.withdrawer.sweepFront(stray).catch(() => {});
    }
  }
}

export function followStrays(conductor: Conductor, lostAfter: number): Promise<void> {
  const { shard, signal, log } = conductor;
  const fronts = new Fronts(conductor);
  return loop("following up called-off tasks", signal, log, async () => {
    const began = performance.now();
    await fronts.sweep();
    for (const strays of groupBy(await readDueStrays(shard), ({ step }) => step.route.remote).values())
      fronts.watch(await followUp(conductor, strays, lostAfter));
    await sleep(Math.max(SECOND, Math.min(60 * SECOND, REST_PER_WORK * (performance.now() - began))), signal);
  });
}
