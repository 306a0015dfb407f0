// The loop that shows that a worker lives, salvages from those that do not, and learns what has been called off.
import { Alarm } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import type { Channels } from "../redis/channels.js";
import { LONGEST_RECOVERY } from "../store/holders.js";
import type { WorkQueue } from "../store/work-queue.js";
import type { Executor } from "./execution.js";

export interface HeartbeatParts {
  readonly channels: Channels;
  readonly executor: Executor;
  readonly lease: number;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

export async function keepBeating(
  queue: WorkQueue,
  { channels, executor, lease, log, signal }: HeartbeatParts,
): Promise<void> {
  const alarm = new Alarm();
  const stopListening = channels.listen(queue.keys.withdrawnChannel, () => alarm.ring());
  const interval = Math.min(1000, lease / 4);
  let steadySince = performance.now();
  let lastBeat = steadySince;
  await loop("the worker's heartbeat", signal, log, async () => {
    await alarm.sleep(interval, signal);
    if (signal.aborted) return;
    // When Redis has been away, every lease has run out and says nothing of who is dead. So a worker salvages only
    // after its own beats have been unbroken for a while, and only with a beat that closely follows its last.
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
