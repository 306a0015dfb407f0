// Reads the store's status and its set-aside entries, for operators.
import { isObject } from "../base/json.js";
import { groupBy } from "../base/lists.js";
import { scan } from "../redis/reading/scan.js";
import { readScore } from "../redis/reading/scores.js";
import { type Pause, readPauses } from "./flow/pauses.js";
import { countThrottled } from "./flow/throttles.js";
import type { SetAside, Status } from "./reports.js";
import { readInboxes } from "./runs/inboxes.js";
import type { Shard } from "./shard.js";

export async function readSetAside(shard: Shard): Promise<SetAside[]> {
  const items: SetAside[] = [];
  for await (const page of scan(shard.connection, "hscan", shard.keys.aside)) {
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
  const [inboxes, now] = await Promise.all([readInboxes(shard), shard.prepare([])]);
  const [fence, schedules, due, [, first], steps, [setAsideCount, lateness], receipts] = await connection.repeatable(
    (redis) =>
      Promise.all([
        redis.get(keys.leader),
        redis.hlen(keys.schedules),
        redis.zcount(keys.due, "-inf", now),
        redis.zrange(keys.due, "0", "0", "WITHSCORES"),
        redis.zcard(keys.timers),
        redis.hmget(keys.meta, "setAside", "lateness"),
        Promise.all(inboxes.map(({ address, remote }) => (remote === undefined ? redis.llen(address) : 0))),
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

/** Equal for entries that report the same problem. */
function problemOf({ kind, name, reason }: SetAside): string {
  return JSON.stringify([kind, kind === "store" ? "" : name, reason]);
}

async function readFlowStatus(shards: readonly Shard[]): Promise<Pick<Status, "waiting" | "pausedQueues">> {
  const [pauses, throttled] = await Promise.all([
    Promise.all(shards.map(readPauses)),
    Promise.all(shards.map(countThrottled)),
  ]);
  const sum = (counts: readonly number[]): number => counts.reduce((total, count) => total + count, 0);
  const pausedQueues = [...(pauses[0]?.paused ?? [])].sort().map(([queueId, text]) => {
    const { target, route, at, note } = JSON.parse(text) as Pause;
    return {
      queue: route.queue,
      target,
      at: new Date(at),
      note,
      held: sum(pauses.map(({ held }) => held.get(queueId) ?? 0)),
    };
  });
  return {
    waiting: { throttle: sum(throttled), pause: sum(pauses.flatMap(({ held }) => [...held.values()])) },
    pausedQueues,
  };
}

export async function readStatus(shards: readonly Shard[]): Promise<Status> {
  const [parts, flow] = await Promise.all([Promise.all(shards.map(readShardStatus)), readFlowStatus(shards)]);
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
    ...flow,
    receipts: sum("receipts"),
    setAsideCount: sum("setAsideCount"),
    // The leader of each shard reports a broker in trouble, in the same words.
    setAside: [
      ...groupBy(
        parts.flatMap(({ setAside }) => setAside),
        problemOf,
      ),
    ].map(([, [first]]) => first as SetAside),
  };
}
