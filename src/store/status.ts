// What an operator wants to know about the store.

import { isObject } from "../base/json.js";
import { readLanes } from "./agenda.js";
import { scan } from "./catalog.js";
import { type Connection, repliesOf } from "./connection.js";
import type { GoKeys } from "./keys.js";
import { readScore } from "./records.js";
import type { SetAside, Status } from "./reports.js";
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

export async function readStatus(shard: Shard): Promise<Status> {
  const { keys } = shard;
  const lanes = await readLanes(shard);
  const [seconds, microseconds] = await shard.connection.repeatable((redis) => redis.time());
  const now = Number(seconds) * 1000 + Math.floor(Number(microseconds) / 1000);
  const [fence, schedules, due, first, steps, setAsideCount, ...receipts] = await shard.connection.repeatable(
    (redis) => {
      const reads = redis.pipeline().get(keys.leader).hlen(keys.schedules).zcount(keys.due, "-inf", now);
      reads.zrange(keys.due, "0", "0", "WITHSCORES").zcard(keys.timers).hget(keys.meta, "setAside");
      for (const lane of lanes) reads.llen(lane.list);
      return repliesOf(reads);
    },
  );
  const [, term, name] = /^(\d+) (.*)$/.exec(String(fence)) ?? [];
  const next = readScore((first as string[])[1]);
  return {
    now: new Date(now),
    leader: name === undefined ? undefined : { name, term: Number(term) },
    schedules: Number(schedules),
    due: Number(due),
    next: next === undefined || !Number.isFinite(next) ? undefined : new Date(next),
    steps: Number(steps),
    receipts: receipts.reduce<number>((sum, length) => sum + Number(length), 0),
    setAsideCount: Number(setAsideCount),
    setAside: await readSetAside(shard),
  };
}

export function typesOf(connection: Connection, keys: readonly string[]): Promise<string[]> {
  return connection.repeatable((redis) => Promise.all(keys.map((key) => redis.type(key))));
}

export interface ServerFacts {
  readonly version: string | undefined;
  readonly evictionPolicy: string | undefined;
  readonly hasAppendOnlyFile: boolean | undefined;
}

/** From INFO, since hosted servers often refuse CONFIG. What the server does not tell is undefined. */
export async function readServerFacts(connection: Connection): Promise<ServerFacts> {
  const info = await connection.repeatable((redis) => redis.info()).catch(() => "");
  const field = (name: string): string | undefined => new RegExp(`^${name}:(.*?)\\r?$`, "m").exec(info)?.[1];
  const appendOnly = field("aof_enabled");
  return {
    version: field("redis_version"),
    evictionPolicy: field("maxmemory_policy"),
    hasAppendOnlyFile: appendOnly === undefined ? undefined : appendOnly === "1",
  };
}

/** A list's length, and a few items from each of its ends. */
export async function sampleList(
  connection: Connection,
  key: string,
): Promise<{ type: string; length: number; samples: string[] }> {
  const [type = "none"] = await typesOf(connection, [key]);
  if (type !== "list") return { type, length: 0, samples: [] };
  const [length, first, last] = await connection.repeatable((redis) =>
    Promise.all([redis.llen(key), redis.lrange(key, 0, 4), redis.lrange(key, -5, -1)]),
  );
  return { type, length, samples: [...first, ...last] };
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

/** A list's length, and its `most` oldest items. */
export async function readList(
  connection: Connection,
  key: string,
  oldest: "LEFT" | "RIGHT",
  most: number,
): Promise<{ length: number; items: string[] }> {
  const [first, last] = oldest === "LEFT" ? [0, most - 1] : [-most, -1];
  const [length, items] = await connection.repeatable((redis) =>
    Promise.all([redis.llen(key), most > 0 ? redis.lrange(key, first, last) : []]),
  );
  return { length, items: oldest === "LEFT" ? items : items.reverse() };
}
