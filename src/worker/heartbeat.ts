// The loop that renews a worker's lease, salvages dead workers' messages, and learns what has been called off.
import { Alarm } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import { type Consumer, LONGEST_RECOVERY } from "../brokers/node-workers.js";
import type { Executor } from "./execution.js";

export interface HeartbeatParts {
  readonly executor: Executor;
  readonly lease: number;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

export async function keepBeating(queue: Consumer, { executor, lease, log, signal }: HeartbeatParts): Promise<void> {
  const alarm = new Alarm();
  const stopListening = queue.onCallOff(() => alarm.ring());
  const interval = Math.min(1000, lease / 4);
  let steadySince = performance.now();
  let lastBeat = steadySince;
  await loop("the worker's heartbeat", signal, log, async () => {
    await alarm.sleep(interval, signal);
    if (signal.aborted) return;
    // After a Redis outage every lease has expired, including those of live workers. So a worker salvages only after
    // its own heartbeats have been unbroken for a while, and only in a heartbeat that closely follows the previous one.
    const isSteady = performance.now() - steadySince >= Math.min(lease, LONGEST_RECOVERY);
    const { salvaged, calledOff, isForgotten, hasMore } = await queue.heartbeat(isSteady ? lease / 2 : 0);
    if (isForgotten || performance.now() - lastBeat > lease / 2) steadySince = performance.now();
    lastBeat = performance.now();
    if (hasMore) alarm.ring();
    if (salvaged > 0) log.warn({ queue: queue.route.queue, count: salvaged }, "put back what a dead worker held");
    if (calledOff.length > 0) executor.callOff(queue, new Map(calledOff));
  });
  stopListening();
}
