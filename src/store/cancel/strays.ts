// A stray is an attempt that was called off while a worker held its message. The worker may still put the message back
// on the queue or park it, so each stray stays listed until the leader knows that the attempt is over.
import { chunks } from "../../base/lists.js";
import type { Attempt } from "../../brokers/broker.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { Script } from "../../redis/script.js";
import type { Shard } from "../shard.js";
import writeStraysLua from "./write-strays.lua.js";

/** `members` has, for each stray, the instant of its next check and its text. */
const WRITE = new Script(writeStraysLua, { strays: "key", isPostponing: "flag", members: ["text"] });
const STRAYS_AT_A_TIME = 1000;
const FIRST_LOOK = 1000;

/** This shape is stored. */
interface StoredStray {
  readonly runId: string;
  readonly step: number;
  readonly attempt: number;
  readonly task: string;
  readonly priority?: number;
  readonly target: string;
  readonly route: Route;
  readonly since: number;
  readonly isCanceled: boolean;
}

export interface Stray extends Attempt, Pick<StoredStray, "since" | "isCanceled"> {
  readonly text: string;
}

export async function recordStrays(shard: Shard, attempts: readonly Attempt[], isCanceled: boolean): Promise<void> {
  const since = shard.clock.now;
  for (const part of chunks(attempts, STRAYS_AT_A_TIME)) {
    const members = part.flatMap(({ runId, attempt, step: { index, task, target, route } }) => {
      const { task: name, priority } = task;
      const stray: StoredStray = {
        runId,
        step: index,
        attempt,
        task: name,
        priority,
        target,
        route,
        since,
        isCanceled,
      };
      return [since + FIRST_LOOK, JSON.stringify(stray)];
    });
    await shard.connection.repeatable((redis) =>
      WRITE.run(redis, { strays: shard.keys.strays, isPostponing: false, members }),
    );
  }
}

function readStray(text: string): Stray | undefined {
  try {
    const { step: index, task, priority, target, route, ...rest } = JSON.parse(text) as StoredStray;
    const step = { index, task: { task, priority }, target, route, protocol: protocolOf(route.protocol) };
    return { ...rest, step, text };
  } catch {
    return undefined;
  }
}

/** Reads the strays that are due to be checked again. Entries that cannot be parsed are removed. */
export async function readDueStrays(shard: Shard): Promise<Stray[]> {
  const { connection, keys, clock } = shard;
  const texts = await connection.repeatable((redis) =>
    redis.zrangebyscore(keys.strays, "-inf", clock.now, "LIMIT", 0, STRAYS_AT_A_TIME),
  );
  const strays = texts.map(readStray);
  await forgetStrays(
    shard,
    texts.filter((_, index) => !strays[index]).map((text) => ({ text })),
  );
  return strays.filter((stray) => stray !== undefined);
}

export async function forgetStrays({ connection, keys }: Shard, strays: readonly { text: string }[]): Promise<void> {
  if (strays.length > 0)
    await connection.repeatable((redis) => redis.zrem(keys.strays, ...strays.map(({ text }) => text)));
}

/** Sets when each stray is next checked. Older strays wait longer, since their workers have most likely died. */
export async function postponeStrays({ connection, keys, clock }: Shard, strays: readonly Stray[]): Promise<void> {
  const { now } = clock;
  const members = strays.flatMap(({ since, text }) => [
    now + Math.max(FIRST_LOOK, Math.round((now - since) / 4)),
    text,
  ]);
  if (members.length > 0)
    await connection.repeatable((redis) => WRITE.run(redis, { strays: keys.strays, isPostponing: true, members }));
}
