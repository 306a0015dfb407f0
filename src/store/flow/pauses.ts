// Paused queues. The first shard's list of them is authoritative, and is called the truth here. Every other shard has a
// copy, which its commit checks, and each queue that Node workers can read has a flag beside it.
import type { Brokers } from "../../brokers/brokers.js";
import { queueIdOf } from "../../brokers/index.js";
import type { Route } from "../../protocols/route.js";
import { pairs } from "../../redis/reading/scan.js";
import type { ChangeText } from "../changes/changes.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import readPausesLua from "./read-pauses.lua.js";
import writePauseLua from "./write-pause.lua.js";

const WRITE = shardScript(writePauseLua, { queueId: "text", entry: "text?", change: "text?" });
const READ = shardScript(readPausesLua, {}).returning<[version: string | null, paused: string[], lines: string[]]>();

/** This shape is stored. */
export interface Pause {
  readonly target: string;
  readonly route: Route;
  readonly at: number;
  readonly note?: string | undefined;
}

export interface ShardPauses {
  /** Changes with every pause and resume. Undefined if there has never been one. */
  readonly version: string | undefined;
  /** Each `Pause` as it is stored, by its queue's id. */
  readonly paused: ReadonlyMap<string, string>;
  /** How many steps are held, by their queue's id. A queue that has been resumed stays here until they have left. */
  readonly held: ReadonlyMap<string, number>;
}

interface Parts {
  readonly shards: readonly [Shard, ...Shard[]];
  readonly brokers: Brokers;
}

export async function readPauses(shard: Shard): Promise<ShardPauses> {
  const [version, paused, lines] = await shard.connection.repeatable(shard.using(READ, {}));
  const held = new Map(pairs(lines).map(([queueId, count]) => [queueId, Number(count)]));
  return { version: version ?? undefined, paused: new Map(pairs(paused)), held };
}

/** The first steps that the queue holds, as `readPlace` reads them. */
export function readLine({ connection, keys }: Shard, queueId: string, most: number): Promise<string[]> {
  return connection.repeatable((redis) => redis.zrange(keys.held(queueId), "0", String(most - 1)));
}

async function readTruth({ shards: [{ connection, keys }] }: Parts, queueId: string): Promise<string | undefined> {
  return (await connection.repeatable((redis) => redis.hget(keys.paused, queueId))) ?? undefined;
}

/** Makes the copies and the flag agree with the truth. It looks again afterwards, since another caller may have raced it. */
export async function spreadPause(parts: Parts, route: Route): Promise<void> {
  const queueId = queueIdOf(route);
  for (let entry = await readTruth(parts, queueId); ; ) {
    const written = entry;
    await Promise.all(parts.shards.slice(1).map((shard) => shard.write(WRITE, { queueId, entry })));
    await parts.brokers.find(route)?.nodeWorkers?.setPaused(route, entry !== undefined);
    entry = await readTruth(parts, queueId);
    if (entry === written) return;
  }
}

/** Resolves to whether the queue was running. A paused queue keeps its `at`, and also its note unless a new one is given. */
export async function pauseQueue(
  parts: Parts,
  { target, route, at, note }: Pause,
  change: ChangeText,
): Promise<boolean> {
  const queueId = queueIdOf(route);
  const stored = await readTruth(parts, queueId);
  const old = stored === undefined ? undefined : (JSON.parse(stored) as Pause);
  const pause: Pause = { target, route, at: old?.at ?? at, note: note ?? old?.note };
  await parts.shards[0].write(WRITE, { queueId, entry: JSON.stringify(pause), change });
  await spreadPause(parts, route);
  return !old;
}

/** Resolves to whether the queue was paused. */
export async function resumeQueue(parts: Parts, route: Route, change: ChangeText): Promise<boolean> {
  const queueId = queueIdOf(route);
  const wasPaused = (await readTruth(parts, queueId)) !== undefined;
  // The flag goes first. If the call then fails, the queue is still listed as paused, and so it is not stopped unseen.
  await parts.brokers.find(route)?.nodeWorkers?.setPaused(route, false);
  await parts.shards[0].write(WRITE, { queueId, change });
  await spreadPause(parts, route);
  return wasPaused;
}
