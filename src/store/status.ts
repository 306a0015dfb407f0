// What an operator wants to know about the store.

import { isObject } from "../base/json.js";
import type { Connection } from "../redis/connection.js";
import { primariesOf } from "../redis/dial.js";
import { isForbidden } from "../redis/errors.js";
import { readLanes } from "./agenda.js";
import { scan } from "./catalog.js";
import type { GoKeys } from "./keys.js";
import type { SetAside, Status } from "./reports.js";
import { readScore } from "./schedules/records.js";
import type { Shard } from "./shard.js";

export async function readSetAside(shard: Shard): Promise<SetAside[]> {
  const items: SetAside[] = [];
  for await (const page of scan(shard, "hscan", shard.keys.aside)) {
    for (const [id, text] of page) {
      const cut = id.indexOf(":");
      const entry = JSON.parse(text) as unknown;
      const { reason, at } = isObject(entry) ? entry : {};
      items.push({
        kind: id.slice(0, cut) as SetAside["kind"],
        name: id.slice(cut + 1),
        reason: String(reason),
        at: new Date(Number(at)),
      });
    }
  }
  return items;
}

async function readShardStatus(shard: Shard): Promise<Omit<Status, "shards">> {
  const { keys, connection } = shard;
  const [lanes, now] = await Promise.all([readLanes(shard), shard.readClock()]);
  const [fence, schedules, due, [, first], steps, [setAsideCount, lateness], receipts] = await connection.repeatable(
    (redis) =>
      Promise.all([
        redis.get(keys.leader),
        redis.hlen(keys.schedules),
        redis.zcount(keys.due, "-inf", now),
        redis.zrange(keys.due, "0", "0", "WITHSCORES"),
        redis.zcard(keys.timers),
        redis.hmget(keys.meta, "setAside", "lateness"),
        Promise.all(lanes.map(({ list, remote }) => (remote === undefined ? redis.llen(list) : 0))),
      ]),
  );
  const [, term, name] = /^(\d+) (.*)$/.exec(fence ?? "") ?? [];
  const next = readScore(first);
  return {
    now: new Date(now),
    leader: name === undefined ? undefined : { name, term: Number(term) },
    schedules,
    due,
    next: Number.isFinite(next) ? new Date(next as number) : undefined,
    lateness: readScore(lateness),
    steps,
    receipts: receipts.reduce((sum, length) => sum + length, 0),
    setAsideCount: Number(setAsideCount),
    setAside: await readSetAside(shard),
  };
}

export async function readStatus(shards: readonly Shard[]): Promise<Status> {
  const parts = await Promise.all(shards.map(readShardStatus));
  const sum = (key: "schedules" | "due" | "steps" | "receipts" | "setAsideCount"): number =>
    parts.reduce((total, part) => total + part[key], 0);
  const [next] = parts.flatMap((part) => part.next ?? []).sort((one, other) => one.getTime() - other.getTime());
  const [lateness] = parts.flatMap((part) => part.lateness ?? []).sort((one, other) => other - one);
  return {
    now: parts[0]?.now as Date,
    leader: parts.every(({ leader }) => leader) ? parts[0]?.leader : undefined,
    shards: parts.map(({ leader }) => ({ leader })),
    schedules: sum("schedules"),
    due: sum("due"),
    next,
    lateness,
    steps: sum("steps"),
    receipts: sum("receipts"),
    setAsideCount: sum("setAsideCount"),
    setAside: parts.flatMap(({ setAside }) => setAside),
  };
}

/** Redis's names of the keys' types, or "forbidden" for one that the ACL does not allow. */
export function typesOf(connection: Connection, keys: readonly string[]): Promise<string[]> {
  const typeOf = (key: string): Promise<string> =>
    connection
      .repeatable((redis) => redis.type(key))
      .catch((error: unknown) => (isForbidden(error) ? "forbidden" : Promise.reject(error)));
  return Promise.all(keys.map(typeOf));
}

export interface ServerFacts {
  readonly version: string | undefined;
  readonly evictionPolicy: string | undefined;
  readonly hasAppendOnlyFile: boolean | undefined;
}

/** From INFO, since hosted servers often refuse CONFIG. What the server does not tell is undefined. */
export async function readServerFacts(connection: Connection): Promise<ServerFacts> {
  const info = await connection
    .repeatable(async (redis) => (await primariesOf(redis)[0]?.info()) ?? "")
    .catch(() => "");
  const field = (name: string): string | undefined => new RegExp(`^${name}:(.*?)\\r?$`, "m").exec(info)?.[1];
  const appendOnly = field("aof_enabled");
  return {
    version: field("redis_version"),
    evictionPolicy: field("maxmemory_policy"),
    hasAppendOnlyFile: appendOnly === undefined ? undefined : appendOnly === "1",
  };
}

/** How many of the Go workers' delayed tasks are five seconds late or more, and how many periodic tasks Vecna holds. */
export async function countGoBacklog(
  { connection, clock }: Shard,
  keys: GoKeys,
): Promise<{ overdue: number; periodic: number }> {
  const [overdue, periodic] = await connection.repeatable((redis) =>
    Promise.all([redis.zcount(keys.delayed, "-inf", `${clock.now - 5000}000000`), redis.hlen(keys.periodic)]),
  );
  return { overdue, periodic };
}

/** Of a type that `typesOf` gave. */
export function takesPushes(type: string | undefined): boolean {
  return type === "list" || type === "none";
}
