// The marks beside a queue that say which messages have been called off: see lua/include/void.lua.
import { chunks } from "../base/lists.js";
import { DAY } from "../calendar/duration.js";
import type { Connection } from "./connection.js";
import type { QueueKeys } from "./keys.js";
import { Script } from "./script.js";

const VOID = new Script<null>("void");
/** While a worker may hold a message, its mark stops it from being put back on the queue. */
const MARK_LIFETIME = 7 * DAY;

export type Mark = readonly [runId: string, field: string, value: number];

export async function markWithdrawn(connection: Connection, keys: QueueKeys, marks: readonly Mark[]): Promise<void> {
  for (const part of chunks(marks, 500)) {
    await connection.durably(keys.base, (redis) => VOID.run(redis, [keys.base], [MARK_LIFETIME, ...part.flat()]));
  }
}
