// The loop that follows up strays, and takes back any that return to their queue. A worker may return a task because it
// does not know the task's name, has parked the task for a retry, or is stopping.
import { sleep } from "../../base/async.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { mayRun } from "../../brokers/broker.js";
import { destinationOf } from "../../brokers/index.js";
import { SECOND } from "../../calendar/duration.js";
import { isWorkerDone } from "../../protocols/states.js";
import { forgetStrays, postponeStrays, readDueStrays, type Stray } from "../../store/cancel/strays.js";
import type { Leader } from "../leader/leader.js";

/** Looking for strays walks their queues, so the loop rests for this many times as long as it has worked. */
const REST_PER_WORK = 10;

/** Resolves to the strays that a worker may still hold. */
async function followUp({ store, shard, holders, lostAfter }: Leader, strays: readonly Stray[]): Promise<Stray[]> {
  const { now } = shard.clock;
  // A target that is down, or no longer configured, must not hold up the strays of other targets.
  const places = await store.withdrawer.retryTakeBack(shard, strays).catch(() => undefined);
  const states = await store.backends.read(strays);
  // A worker that ends a task writes the task's state. A stray that has just been taken back still needs its state
  // written here, because any state in the backend is an earlier attempt's.
  const open = strays.filter(
    (stray) => !places || places.get(stray) === "taken back" || !isWorkerDone(states.get(stray)),
  );
  // A stray is followed until no worker holds it, or until its worker must be presumed dead.
  const isOver = (stray: Stray): boolean => !mayRun(places?.get(stray)) || now - stray.since >= lostAfter;
  const stopped = open.filter((stray) => stray.isCanceled && isOver(stray));
  await store.backends.write(
    stopped.map(({ runId, step }) => ({ runId, step, state: "CANCELED", error: "canceled" })),
    now,
  );
  // All attempts share one state, so a final state may be a later attempt's while a Node worker still holds the stray.
  const holderOf = await holders.find(strays.filter((stray) => !open.includes(stray)));
  const unspent = new Set([...open, ...strays.filter(holderOf)]);
  const held = new Set([...unspent].filter((stray) => !isOver(stray)));
  // The process that cancelled may have been unable to reach a broker on which only a revoke stops a task.
  const broker = strays[0] && store.brokers.find(strays[0].step.route);
  if (!broker?.withdrawal) await broker?.revoke?.([...held].filter(({ isCanceled }) => isCanceled));
  const ended = strays.filter((stray) => !held.has(stray));
  // A worker that is only presumed dead may come back, so the marks of its strays are kept.
  const spent = ended.filter((stray) => !unspent.has(stray) || !mayRun(places?.get(stray)));
  if (places) await store.withdrawer.releaseMarks(spent).catch(() => {});
  await forgetStrays(shard, ended);
  await postponeStrays(shard, [...held]);
  return [...held];
}

/**
 * With the habit `givesBackOnStop` (Celery, for example), a stopping worker puts its tasks at the front of the queue,
 * and the next worker to start runs them without knowing that they were revoked. Each stray is looked for only now and
 * then, so the front of its queue is swept in every round.
 */
class QueueFronts {
  readonly #watched = new Map<string, { stray: Stray; until: number }>();

  constructor(private readonly leader: Leader) {}

  watch(strays: readonly Stray[]): void {
    const { now } = this.leader.shard.clock;
    for (const stray of strays) {
      const { protocol, route, task } = stray.step;
      const key = JSON.stringify([route.remote, destinationOf(route, task)]);
      // The stray's next follow-up is due well before `until`, and renews the watch.
      const until = now + (now - stray.since) + 5 * SECOND;
      if (protocol.habits.givesBackOnStop && until > (this.#watched.get(key)?.until ?? 0))
        this.#watched.set(key, { stray, until });
    }
  }

  async sweep(): Promise<void> {
    const { store, shard } = this.leader;
    for (const [key, { stray, until }] of this.#watched) {
      const broker = store.brokers.find(stray.step.route);
      if (until < shard.clock.now) this.#watched.delete(key);
      // A target that is down is swept in a later round. The stray's next follow-up learns whether a sweep removed it.
      else if (broker && !broker.isDown) await broker.withdrawal?.sweepFront(stray).catch(() => {});
    }
  }
}

export function followStrays(leader: Leader): Promise<void> {
  const { shard, signal, log } = leader;
  const fronts = new QueueFronts(leader);
  return loop("following up called-off tasks", signal, log, async () => {
    const began = performance.now();
    await fronts.sweep();
    for (const strays of groupBy(await readDueStrays(shard), ({ step }) => step.route.remote).values())
      fronts.watch(await followUp(leader, strays));
    await sleep(Math.max(SECOND, Math.min(60 * SECOND, REST_PER_WORK * (performance.now() - began))), signal);
  });
}
