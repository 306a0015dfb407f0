// The incidents that wait to be sent as alerts. Commits add to a topic's open tally in their own shard. The sender seals
// it, and removes it only once its message has been delivered, so the next leader sends what a dead one had not.
import { digest, randomId } from "../../base/ids.js";
import { type Example, type Series, sumOf, type Tally, type Topic } from "../../policy/alerts.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import clearLua from "./clear.lua.js";
import sealLua from "./seal.lua.js";

const SEAL = shardScript(sealLua, { fence: "text?", topic: "text", id: "text" }).returning<string | null>();
const CLEAR = shardScript(clearLua, { topic: "text", text: "text", series: "text?" });

export interface Sealed {
  /** The same whenever the same tallies are sent. */
  readonly id: string;
  /** Undefined if all of them are damaged. */
  readonly tally: Tally | undefined;
  /** What each shard holds, in the order of the shards. */
  readonly texts: readonly (string | null)[];
}

function decodeTally(text: string): Tally[] {
  try {
    const { count, from, examples } = JSON.parse(text.slice(text.indexOf(" "))) as Omit<Tally, "examples"> & {
      examples: string[];
    };
    return Number.isSafeInteger(count + from)
      ? [{ count, from, examples: examples.map((one) => JSON.parse(one) as Example) }]
      : [];
  } catch {
    return [];
  }
}

/** `fence` is that of the first shard. Undefined if nothing waits. */
export async function seal(
  shards: readonly Shard[],
  { name: topic }: Topic,
  fence: string,
): Promise<Sealed | undefined> {
  const id = randomId(16);
  const texts = await Promise.all(
    shards.map((shard) => shard.run(SEAL, { fence: shard.index === 0 ? fence : undefined, topic, id })),
  );
  if (texts.every((text) => text === null)) return undefined;
  const tallies = texts.flatMap((text) => (text === null ? [] : decodeTally(text)));
  return { id: digest(JSON.stringify([topic, texts])), tally: tallies.length > 0 ? sumOf(tallies) : undefined, texts };
}

export async function clear(
  shards: readonly Shard[],
  { name: topic }: Topic,
  { texts }: Sealed,
  series: Series | undefined,
): Promise<void> {
  const clearings = shards.map((shard) => {
    const [text, isFirst] = [texts[shard.index], shard.index === 0];
    return (
      (text || isFirst) &&
      shard.run(CLEAR, { topic, text: text ?? "", series: isFirst ? JSON.stringify(series) : undefined })
    );
  });
  await Promise.all(clearings);
}

export async function readSeries({ connection, keys }: Shard, { name }: Topic): Promise<Series | undefined> {
  const text = await connection.repeatable((redis) => redis.hget(keys.alerts, `series:${name}`));
  try {
    const series = JSON.parse(text ?? "") as Series;
    return Number.isSafeInteger(series.messages + series.sentAt + series.total + series.from) ? series : undefined;
  } catch {
    return undefined;
  }
}

/** The names of the topics for which the shard's leader counts incidents. Undefined if there is no leader. */
export async function readLeadersTopics({ connection, keys }: Shard): Promise<string[] | undefined> {
  const [fence, names] = await connection.repeatable((redis) =>
    Promise.all([redis.get(keys.leader), redis.hget(keys.meta, "alerts")]),
  );
  return fence === null ? undefined : (JSON.parse(names ?? "[]") as string[]);
}
