// Lets `serve` and `worker` wait for Redis, since a service often starts before its Redis. Other commands give up.
import { once } from "node:events";
import { pauseAfter, sleep } from "../base/async.js";
import { hasCode } from "../base/errors.js";
import type { Logger } from "../base/logger.js";

/** Tries `attempt` for as long as Redis is unavailable. Resolves to undefined as soon as the process is to stop. */
export async function whenAvailable<T>(
  attempt: () => Promise<T>,
  stopping: AbortSignal,
  log: Logger,
): Promise<T | undefined> {
  const stopped = once(stopping, "abort").then(() => undefined);
  for (let [failures, reported] = [0, ""]; !stopping.aborted; failures++) {
    try {
      return await Promise.race([attempt(), stopped]);
    } catch (error) {
      if (!hasCode(error, "UNAVAILABLE")) throw error;
      if (error.message !== reported) log.warn({ error: error.message }, "waiting for Redis");
      reported = error.message;
      await sleep(pauseAfter(failures), stopping);
    }
  }
  return undefined;
}
