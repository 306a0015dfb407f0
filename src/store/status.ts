// What an operator wants to know about the store.
import { isObject } from "../base/json.js";
import { FAMILIES } from "../protocols/index.js";
import { scan } from "./catalog.js";
import { type Connection, repliesOf } from "./connection.js";
import { readScore } from "./registry.js";
import type { SetAside, Status } from "./reports.js";
import type { Shard } from "./shard.js";

export async function readSetAside(shard: Shard, prefix = ""): Promise<SetAside[]> {
  const items: SetAside[] = [];
  for await (const page of scan(shard, "hscan", shard.keys.aside, prefix)) {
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
  const [seconds, microseconds] = await shard.connection.repeatable((redis) => redis.time());
  const now = Number(seconds) * 1000 + Math.floor(Number(microseconds) / 1000);
  const [fence, schedules, due, first, steps, setAsideCount, ...receipts] = await shard.connection.repeatable(
    (redis) => {
      const reads = redis.pipeline().get(keys.leader).hlen(keys.schedules).zcount(keys.due, "-inf", now);
      reads.zrange(keys.due, "0", "0", "WITHSCORES").zcard(keys.timers).hget(keys.meta, "setAside");
      for (const family of FAMILIES.keys()) reads.llen(keys.receipts(family));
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
    next: next === undefined ? undefined : new Date(next),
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
