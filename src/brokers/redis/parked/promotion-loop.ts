// The loop that moves the Go workers' due delayed tasks to their queues. A worker's own poller moves only two a second.
import { sleep } from "../../../base/async.js";
import type { Logger } from "../../../base/logger.js";
import { loop } from "../../../base/loop.js";
import type { Connection } from "../../../redis/connection.js";
import type { GoKeys } from "../../go-keys.js";
import { promoteParked } from "./promotion.js";

/** The set has to be polled, since producers send no notice when they park a task. */
const POLL = 250;

export function keepPromoting(
  connection: Connection,
  keys: GoKeys,
  defaultQueue: string,
  signal: AbortSignal,
  log: Logger,
): Promise<void> {
  let stuck = 0;
  let reported = 0;
  return loop("moving delayed tasks", signal, log, async () => {
    const round = await promoteParked(connection, keys, defaultQueue, stuck);
    stuck += round.stuck;
    if (round.wait === 0) return;
    if (stuck > reported)
      log.error(
        { key: keys.delayed, count: stuck },
        "delayed tasks cannot be moved: they are unreadable, or their queue is not a list",
      );
    [reported, stuck] = [stuck, 0];
    await sleep(Math.min(POLL, round.wait ?? POLL), signal);
  });
}
