// The marks beside a queue that say which messages have been called off: see lua/include/void.lua.
import { chunks } from "../../../base/lists.js";
import { DAY, MINUTE } from "../../../calendar/duration.js";
import type { Connection } from "../../../redis/connection.js";
import type { QueueKeys } from "../../../store/keys.js";
import { Script } from "../../../store/script.js";
import type { Sent } from "./sweep.js";

const VOID = new Script<null>("void");
const KEEP = new Script<null>("keep-marks");
/** A repeat of the call that wrote a mark needs it for this long. */
const SHORT = 10 * MINUTE;
/** While a worker may hold a message, its mark stops it from being put back on the queue. */
const LONG = 7 * DAY;

export type Mark = readonly [runId: string, field: string, value: number];

export async function markWithdrawn(connection: Connection, keys: QueueKeys, marks: readonly Mark[]): Promise<void> {
  for (const part of chunks(marks, 500)) {
    await connection.durably(keys.base, (redis) => VOID.run(redis, [keys.base], [SHORT, ...part.flat()]));
  }
}

/** Notes that a worker may hold these attempts, or that none does any more. A run's marks last while any is held. */
export async function keepMarks(
  connection: Connection,
  keys: QueueKeys,
  attempts: readonly Sent[],
  isHeld: boolean,
): Promise<void> {
  for (const part of chunks(attempts, 500)) {
    const args = part.flatMap(({ runId, step, attempt }) => [runId, `held:${step.index}:${attempt}`]);
    await connection.durably(keys.base, (redis) => KEEP.run(redis, [keys.base], [isHeld ? LONG : "", SHORT, ...args]));
  }
}

/**
 * Where a called-off message is. `dropped`: a Node worker had it, and has stopped its handler. `out of reach`: this
 * process's settings do not name its target's Redis.
 */
export type Whereabouts = "taken back" | "dropped" | "held" | "out of reach";

/** Whether it may yet run. */
export function mayRun(place: Whereabouts | undefined): boolean {
  return place !== "taken back" && place !== "dropped";
}

export async function readWhereabouts(
  connection: Connection,
  keys: QueueKeys,
  attempts: readonly Sent[],
): Promise<Map<Sent, Whereabouts>> {
  const places = new Map<Sent, Whereabouts>();
  for (const part of chunks(attempts, 1000)) {
    const replies = await connection.repeatable((redis) =>
      Promise.all(
        part.map(({ runId, step, attempt }) =>
          redis.hmget(
            keys.withdrawn(runId),
            `took:${step.index}`,
            `took:${step.index}:${attempt}`,
            `dropped:${step.index}`,
          ),
        ),
      ),
    );
    for (const [index, sent] of part.entries()) {
      const [tookLast, tookEarlier, dropped = 0] = (replies[index] ?? []).map(Number);
      places.set(
        sent,
        tookLast === sent.attempt || tookEarlier ? "taken back" : dropped >= sent.attempt ? "dropped" : "held",
      );
    }
  }
  return places;
}
