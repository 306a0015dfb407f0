// The loop that tells the operator of steps that wait for a service which the leader's settings no longer name.
import { sleep } from "../../base/async.js";
import { loop } from "../../base/loop.js";
import { queueIdOf } from "../../brokers/index.js";
import { protocolOf } from "../../protocols/index.js";
import { readUsedQueues } from "../../store/runs/summaries.js";
import { targetText } from "../../workflow/definition.js";
import type { Leader } from "../leader/leader.js";
import type { Receipts } from "./receipts.js";

const PAUSE = 1000;

export function watchUncalledQueues({ store, shard, notices, signal, log }: Leader, receipts: Receipts): Promise<void> {
  const configured = new Set([...store.options.targets.values()].map(queueIdOf));
  return loop("watching the services' queues", signal, log, async () => {
    await sleep(PAUSE, signal);
    if (signal.aborted || !receipts.hasCalls) return;
    for (const [target, route] of await readUsedQueues([shard])) {
      if (!protocolOf(route.protocol).habits.isCalledByLeader) continue;
      const name = `requests:${route.queue}`;
      const isStuck = !configured.has(queueIdOf(route)) && Boolean(await store.brokers.home.queues?.count(route));
      const reason = `the leader's settings give ${targetText(target)} no URL, so its steps wait until their deadlines; give it one again, or cancel or register again what uses it`;
      await (isStuck ? notices.raise("store", name, reason) : notices.lift("store", name));
    }
  });
}
