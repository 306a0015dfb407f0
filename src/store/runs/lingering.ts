// A run lingers if one of its attempts has timed out, but a Node worker's handler may still be running that attempt.
// The overlap policies `skip` and `queue` count such a run as unfinished.
import { chunks, groupBy } from "../../base/lists.js";
import type { Route } from "../../protocols/route.js";
import type { Shard } from "../shard.js";

export interface Lingering {
  readonly code: string;
  readonly runId: string;
  /** The queue to which the attempt went. */
  readonly route: Route;
  /** The member of the code's `lingering` set, exactly as it is stored. */
  readonly entry: string;
}

/** This shape is stored. */
export function lingeringEntry(runId: string, route: Route): string {
  return JSON.stringify([runId, route]);
}

export async function readLingering({ connection, keys }: Shard, codes: readonly string[]): Promise<Lingering[]> {
  const sets = await connection.repeatable((redis) =>
    Promise.all(codes.map((code) => redis.smembers(keys.lingering(code)))),
  );
  return sets.flatMap((entries, index) =>
    entries.map((entry) => {
      const [runId, route] = JSON.parse(entry) as [string, Route];
      return { code: codes[index] as string, runId, route, entry };
    }),
  );
}

export async function forgetLingering({ connection, keys }: Shard, ended: readonly Lingering[]): Promise<void> {
  for (const [code, all] of groupBy(ended, ({ code }) => code)) {
    for (const part of chunks(all, 1000))
      await connection.repeatable((redis) => redis.srem(keys.lingering(code), ...part.map(({ entry }) => entry)));
  }
}
