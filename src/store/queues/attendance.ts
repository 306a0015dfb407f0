// Works out whether anybody takes from a queue. Go and Celery workers on Redis and SQS do not make themselves known, so
// there the only sign is a queue that stands still.
import type { QueueLook } from "../../brokers/broker.js";
import { queueIdOf } from "../../brokers/index.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { readTaskId, taskIdOf } from "../../protocols/tokens.js";
import { readRuns } from "../runs/runs.js";
import type { Store } from "../store.js";

const SAMPLED = { steps: 200, messages: 2000 };

/** Whether messages wait, and nothing shows that a worker has taken one between the two looks. */
export function standsStill(before: QueueLook, after: QueueLook): boolean {
  if (after.depth === 0 || after.isRead !== undefined) return after.depth > 0 && after.isRead === false;
  return before.isRead === undefined && before.depth > 0 && after.depth >= before.depth && after.front === before.front;
}

function taskIdIn(text: string, route: Route): string | undefined {
  try {
    return protocolOf(route.protocol).readDelivery(text, route).id;
  } catch {
    return undefined;
  }
}

/**
 * Whether a step has left the queue and not yet answered, in which case the workers may only be busy. It judges by the
 * steps with the earliest deadlines, which are usually those that were handed over first.
 */
export async function hasStepsOut({ shards, brokers }: Store, route: Route): Promise<boolean> {
  const contents = await brokers.find(route)?.queues?.peek?.(route, SAMPLED.messages);
  if (!contents) return false;
  const [queueId, waiting] = [queueIdOf(route), new Set(contents.messages.map((text) => taskIdIn(text, route)))];
  const isWhole = contents.messages.length >= contents.depth;
  for (const shard of shards) {
    const first = await shard.connection.repeatable((redis) =>
      redis.zrange(shard.keys.timers, "0", String(SAMPLED.steps - 1)),
    );
    const refs = [...new Set(first.flatMap((id) => readTaskId(id)?.runId ?? []))].map((id) => ({ id }));
    const sent: { sentAt: number; isWaiting: boolean }[] = [];
    for await (const found of readRuns(shard, refs, 0)) {
      if (!("run" in found)) continue;
      for (const [index, { phase, sentAt = 0 }] of found.run.records) {
        const step = phase === "sent" && found.run.plan.steps[index];
        if (step && queueIdOf(step.route) === queueId)
          sent.push({ sentAt, isWaiting: waiting.has(taskIdOf(found.run.id, index)) });
      }
    }
    // In a long queue, a step that was not seen may lie further back, unless one that was seen is younger.
    const youngest = sent.reduce((latest, { sentAt, isWaiting }) => (isWaiting ? Math.max(latest, sentAt) : latest), 0);
    if (sent.some(({ sentAt, isWaiting }) => !isWaiting && (isWhole || sentAt < youngest))) return true;
  }
  return false;
}
