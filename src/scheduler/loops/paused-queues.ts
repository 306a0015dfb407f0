// The loop that sends on the steps of queues that have been resumed, and mends a pause whose caller died halfway.
import { Alarm, sleep } from "../../base/async.js";
import { loop } from "../../base/loop.js";
import { type Pause, readLine, readPauses, type ShardPauses, spreadPause } from "../../store/flow/pauses.js";
import type { Leader } from "../leader/leader.js";
import { takeTurns } from "./lines.js";

const STEPS_AT_A_TIME = 250;
const LOOK_AGAIN = 1000;
const ROUNDS_BETWEEN_FLAGS = 30;

/** `known` has the pauses that this leader has already spread to every shard and to the queue's flag. */
async function mendPauses({ store, shard }: Leader, own: ShardPauses, known: Map<string, string>): Promise<void> {
  const truth = shard.index === 0 ? own : await readPauses(store.shards[0]);
  // The first shard's leader sees to the flags, and each of the others to its own copy.
  const compared = shard.index === 0 ? known : own.paused;
  for (const [queueId, entry] of new Map([...compared, ...truth.paused])) {
    if (compared.get(queueId) === truth.paused.get(queueId)) continue;
    const { route } = JSON.parse(entry) as Pause;
    if (store.brokers.find(route)?.isDown) continue;
    await spreadPause(store, route);
    if (truth.paused.has(queueId)) known.set(queueId, entry);
    else known.delete(queueId);
  }
}

export async function releaseHeldSteps(leader: Leader): Promise<void> {
  const { store, shard, pauses, signal, log } = leader;
  const [alarm, known] = [new Alarm(), new Map<string, string>()];
  const stopListening = store.channels.listen(
    shard.keys.flowChannel,
    (word = "pauses") => word === "pauses" && alarm.ring(),
  );
  const releasing = loop("releasing held steps", signal, log, async () => {
    const reading = await pauses.refresh();
    const resumed = [...reading.held.keys()].filter((queueId) => !reading.paused.has(queueId));
    for (const queueId of resumed)
      await takeTurns(leader, await readLine(shard, queueId, STEPS_AT_A_TIME), {
        letOut: (run, step, _, batch) => run.release(step, batch),
        removalOf: (stale) => ({ notes: [], lines: stale.map((place) => ({ queueId, place })) }),
      });
    if (resumed.length === 0) await alarm.sleep(LOOK_AGAIN, signal);
  });
  let rounds = 0;
  const mending = loop("checking the paused queues", signal, log, async () => {
    await sleep(LOOK_AGAIN, signal);
    // A resume that died after it had cleared the flag has changed nothing else, so the flags are set again now and then.
    if (++rounds % ROUNDS_BETWEEN_FLAGS === 0)
      for (const queueId of pauses.current.paused.keys()) known.delete(queueId);
    if (!signal.aborted) await mendPauses(leader, pauses.current, known);
  });
  await Promise.all([releasing, mending]);
  stopListening();
}
