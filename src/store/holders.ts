// Finds out which attempts live Node workers are at work on. Go and Celery workers show nothing of the kind.
import { hasCode } from "../base/errors.js";
import { chunks, groupBy } from "../base/lists.js";
import { protocolOf } from "../protocols/index.js";
import type { Route } from "../protocols/protocol.js";
import { readToken } from "../protocols/tokens.js";
import type { Connection } from "./connection.js";
import { queueKeys } from "./keys.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";
import { type Sent, tokenOf } from "./sweep.js";

const HOLDERS = new Script<[cursor: string, tokens: string[]]>("holders");

interface Servers {
  findConnectionOf(route: Route): Connection | undefined;
}

function queueOf(route: Route): string {
  return JSON.stringify([route.remote, protocolOf(route.protocol).listOf(route, {})]);
}

/** The tokens of the messages that the queue's live workers hold. A target that cannot be reached vouches for none. */
async function readHeld(servers: Servers, route: Route): Promise<string[]> {
  const connection = servers.findConnectionOf(route);
  if (!connection || (connection.isDown && route.remote !== undefined)) return [];
  const keys = queueKeys(protocolOf(route.protocol).listOf(route, {}));
  const held: string[] = [];
  try {
    for (const worker of await connection.repeatable((redis) => redis.zrange(keys.workers, "0", "-1"))) {
      let cursor = "0";
      do {
        const [next, tokens] = await connection.repeatable((redis) =>
          HOLDERS.run(redis, [keys.base], [worker, cursor]),
        );
        held.push(...tokens);
        cursor = next;
      } while (cursor !== "0");
    }
  } catch (error) {
    if (route.remote === undefined && !hasCode(error, "REDIS_REFUSED")) throw error;
  }
  return held;
}

async function readAllHeld(servers: Servers, routes: readonly Route[]): Promise<string[]> {
  const queues = [...groupBy(new Set(routes), queueOf).values()];
  return (await Promise.all(queues.map(([route]) => readHeld(servers, route as Route)))).flat();
}

/** Resolves to a test of whether a live worker had one of these attempts in hand. */
export async function findVouched(servers: Servers, attempts: readonly Sent[]): Promise<(attempt: Sent) => boolean> {
  const routes = attempts.map(({ step }) => step.route);
  const [held, asked] = [new Set(await readAllHeld(servers, routes)), new Set(attempts.map(tokenOf))];
  return (attempt) => held.has(tokenOf(attempt)) && asked.has(tokenOf(attempt));
}

/** Names a run that has an attempt on this route which timed out in a worker's hands. This shape is stored. */
export function lingeringEntry(runId: string, route: Route): string {
  return JSON.stringify([runId, route]);
}

/** Leaves in the codes' sets of lingering runs only those that a live worker is still at work on. */
export async function pruneLingering(servers: Servers, shard: Shard, codes: readonly string[]): Promise<void> {
  const { connection, keys } = shard;
  const sets = await connection.repeatable((redis) =>
    Promise.all(codes.map((code) => redis.smembers(keys.lingering(code)))),
  );
  const read = (entry: string): [string, Route] => JSON.parse(entry) as [string, Route];
  const routes = sets.flat().map((entry) => read(entry)[1]);
  const atWork = new Set((await readAllHeld(servers, routes)).map((token) => readToken(token).runId));
  for (const [index, entries] of sets.entries()) {
    const ended = entries.filter((entry) => !atWork.has(read(entry)[0]));
    for (const part of chunks(ended, 1000))
      await connection.repeatable((redis) => redis.srem(keys.lingering(codes[index] as string), ...part));
  }
}
