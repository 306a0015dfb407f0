// Removes the messages that have been marked as called off from one list.
import { SharedJobs } from "../../../base/async.js";
import type { Connection } from "../../../redis/connection.js";
import { type Attempt, tokenOf } from "../../broker.js";
import { type QueueKeys, queueScript } from "../keys.js";
import sweepLua from "./sweep.lua.js";

const SWEEP = queueScript(sweepLua, {
  list: "key",
  fromLeft: "flag",
  offset: "number",
  most: "number",
  /** The queue's count of removals when `offset` was worked out. */
  removals: "number?",
}).returning<[nextOffset: number, removals: number, taken: string[]]>();

const STRETCH = 500;
/** A worker pushes a message back within one round trip to Redis, so a longer wait would catch nothing more. */
const CATCH_SECONDS = 0.05;
const CATCHING_TIME = 300;

const catches = new SharedJobs<readonly string[], void>();

/**
 * Concurrent cancels share one walk of a list. On a long queue, a walk for each cancel would keep Redis so busy that
 * the cancels would time out, and their retries would keep it busy indefinitely.
 */
const walks = new SharedJobs<readonly string[], ReadonlySet<string>>();

interface Walk {
  readonly list: string;
  readonly oldestEnd: "LEFT" | "RIGHT";
  readonly part: "front" | "all";
}

/**
 * Sweeps a list in stretches: either all of it, or only its front for as long as marked messages turn up there.
 * Resolves to the `wanted` tokens that may still be in the part of the list that was not swept.
 */
async function walk(
  connection: Connection,
  keys: QueueKeys,
  { list, oldestEnd, part }: Walk,
  wanted: Set<string>,
): Promise<ReadonlySet<string>> {
  // A walk of the whole list starts at the newest end. Workers take from the other end, so they cannot shift a message
  // past the walk, and a push can only make the walk see a message twice.
  const fromLeft = (part === "front") === (oldestEnd === "LEFT");
  const args = {
    base: keys.base,
    list,
    fromLeft,
    offset: 0,
    most: STRETCH,
    removals: undefined as number | undefined,
  };
  for (;;) {
    const [next, count, taken] = await connection.durably(list, (redis) => SWEEP.run(redis, args));
    for (const token of taken) wanted.delete(token);
    if (next < 0 || wanted.size === 0) return new Set();
    if (part === "all") [args.offset, args.removals] = [next, count];
    else if (taken.length === 0) return wanted;
  }
}

/** Workers take from the list's front, so the front is swept first, without waiting for a walk of the whole list. */
export async function sweep(
  connection: Connection,
  keys: QueueKeys,
  list: string,
  attempts: readonly Attempt[],
  parts: readonly Walk["part"][] = ["front", "all"],
): Promise<void> {
  const { oldestEnd } = (attempts[0] as Attempt).step.protocol.onRedis;
  let wanted = attempts.map(tokenOf);
  for (const part of parts) {
    const left = await walks.join(connection, `${part} ${list}`, wanted, (all) =>
      walk(connection, keys, { list, oldestEnd, part }, new Set(all.flat())),
    );
    wanted = wanted.filter((token) => left.has(token));
    if (wanted.length === 0) return;
  }
}

async function catchAll(parent: Connection, keys: QueueKeys, list: string, wanted: Set<string>): Promise<void> {
  const connection = parent.duplicate();
  const deadline = performance.now() + CATCHING_TIME;
  try {
    // A Cluster refuses a second command while the first is still connecting to its node.
    if (connection.address.isCluster) await connection.once((redis) => redis.llen(list));
    let message: string | null;
    do {
      // Redis runs the sweep as soon as BLMOVE returns, before it serves any worker. If the caught message is not
      // marked, the sweep leaves it at the front of the list again.
      const [caught, [, , taken]] = await connection.once((redis) =>
        Promise.all([
          redis.blmove(list, keys.caught, "LEFT", "RIGHT", CATCH_SECONDS),
          SWEEP.run(redis, { base: keys.base, list, fromLeft: true, offset: 0, most: STRETCH }),
        ]),
      );
      message = caught;
      for (const token of taken) wanted.delete(token);
    } while (message !== null && wanted.size > 0 && performance.now() < deadline);
  } finally {
    connection.close();
  }
}

/**
 * A Go worker pushes back a task whose name it does not know, and Redis passes the message straight to a waiting
 * worker, so no sweep ever sees it. This blocks on the list for a moment, as a worker does, and removes any marked
 * message that it receives.
 */
export function interceptRequeued(
  connection: Connection,
  keys: QueueKeys,
  list: string,
  attempts: readonly Attempt[],
): Promise<void> {
  return catches.join(connection, list, attempts.map(tokenOf), (all) =>
    catchAll(connection, keys, list, new Set(all.flat())),
  );
}
