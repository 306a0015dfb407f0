// The loop that follows up attempts which were called off in a worker's hands. It takes back those that return to their
// queue: one whose name the worker does not know, that it has parked for a retry, or that it gave back as it stopped.
import { sleep } from "../base/async.js";
import { groupBy } from "../base/lists.js";
import { loop } from "../base/loop.js";
import { SECOND } from "../calendar/duration.js";
import type { BackendState } from "../protocols/protocol.js";
import { forgetStrays, postponeStrays, readDueStrays, type Stray } from "../store/strays.js";
import type { Conductor } from "./conductor.js";
import { isTimeout } from "./recorded-outcome.js";

/** Each look walks the queue, so the loop rests for this many times as long as it has worked. */
const REST_PER_WORK = 10;

function hasEnded(state: BackendState | undefined): boolean {
  if (state?.state === "FAILURE") return !isTimeout(state.error ?? "");
  return state?.state === "SUCCESS" || state?.state === "CANCELED";
}

async function followUp({ store, shard }: Conductor, strays: readonly Stray[], lostAfter: number): Promise<void> {
  const { now } = shard.clock;
  // A target that is down, or no longer configured, must not keep the others' strays from their turn.
  const places = await store.withdrawer.lookAgain(shard, strays).catch(() => undefined);
  const states = await store.backends.read(strays);
  // A worker that ends a task writes its state. One that has just been taken back still needs a state from here, since
  // whatever stands there is an earlier attempt's.
  const open = strays.filter((stray) => !places || places.get(stray) === "taken back" || !hasEnded(states.get(stray)));
  // The look-out ends when no worker holds it any more, or when its worker has to be taken for dead.
  const isOver = (stray: Stray): boolean => (places?.get(stray) ?? "held") !== "held" || now - stray.since >= lostAfter;
  const stopped = open.filter((stray) => stray.isCanceled && isOver(stray));
  await store.backends.write(
    stopped.map(({ runId, step }) => ({ runId, step, state: "CANCELED", error: "canceled" })),
    now,
  );
  const held = new Set(open.filter((stray) => !isOver(stray)));
  await forgetStrays(
    shard,
    strays.filter((stray) => !held.has(stray)),
  );
  await postponeStrays(shard, [...held]);
}

export function followStrays(conductor: Conductor, lostAfter: number): Promise<void> {
  const { shard, signal, log } = conductor;
  return loop("following up called-off tasks", signal, log, async () => {
    const began = performance.now();
    for (const strays of groupBy(await readDueStrays(shard), ({ step }) => step.route.remote).values())
      await followUp(conductor, strays, lostAfter);
    await sleep(Math.max(SECOND, Math.min(60 * SECOND, REST_PER_WORK * (performance.now() - began))), signal);
  });
}
