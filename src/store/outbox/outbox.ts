// An outbox holds the messages for one destination that the commit cannot reach: on another broker, in another
// database, or in another Cluster slot. The commit adds them to a stream, and a relay sends them on from there.
import type { Redis } from "ioredis";
import { randomId } from "../../base/ids.js";
import type { Shipment } from "../../brokers/broker.js";
import { expiryIn } from "../../protocols/headers.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { type Token, tokenText } from "../../protocols/tokens.js";
import { primaryOf } from "../../redis/dial.js";
import { Script } from "../../redis/script.js";
import { outboxKey, triedKey } from "../keys.js";
import type { Shard } from "../shard.js";
import readOutboxLua from "./read-outbox.lua.js";
import withholdLua from "./withhold.lua.js";

const READ = new Script(readOutboxLua, { outbox: "key", from: "text", most: "number" }).returning<
  [entries: [id: string, epoch: string, message: string][], hasMore: 0 | 1]
>();
const WITHHOLD = new Script(withholdLua, {
  outbox: "key",
  tried: "key",
  isSending: "flag",
  entries: [{ id: "text", expiresAt: "number" }],
}).returning<string[]>();
const ENTRIES_AT_A_TIME = 250;

export interface Outbox {
  readonly route: Route;
  readonly destination: string;
}

type Entries = Shipment["entries"];

const epochs = new WeakMap<object, string>();

/**
 * A broker recognises a repeated entry by its id, but a failover can set a stream's ids back. So each entry also has an
 * epoch, a random name for the socket to Redis on which it was written, and ids are only compared within an epoch.
 */
export function epochOf(redis: Redis, shard: Shard): string {
  const node = primaryOf(redis, shard.keys.base);
  const link = node.stream ?? node;
  if (!epochs.has(link)) epochs.set(link, randomId(12));
  return epochs.get(link) as string;
}

/** This form is stored. */
export function encodeOutbox({ route, destination }: Outbox): string {
  return JSON.stringify({ route, list: destination });
}

/** Every outbox that the shard has ever used. */
export async function readOutboxes({ connection, keys }: Shard): Promise<Outbox[]> {
  return (await connection.repeatable((redis) => redis.smembers(keys.outboxes))).map((text) => {
    const { route, list } = JSON.parse(text) as { route: Route; list: string };
    return { route, destination: list };
  });
}

/** Reads all the entries of the outbox in pages, oldest first. */
export async function* readEntries(shard: Shard, { route, destination }: Outbox): AsyncGenerator<Entries> {
  const outbox = outboxKey(shard.keys, route, destination);
  for (let from = "-"; ; ) {
    // The replicas must have an entry before it is sent. If a failover lost the entry, its step would be sent again
    // under a new entry id.
    const [entries, hasMore] = await shard.connection.durably(
      outbox,
      (redis) => READ.run(redis, { outbox, from, most: ENTRIES_AT_A_TIME }),
      ([found]) => found.length > 0,
    );
    if (entries.length > 0) yield entries.map(([id, epoch, message]) => ({ id, epoch, message }));
    if (!hasMore) return;
    from = `(${entries.at(-1)?.[0]}`;
  }
}

export async function removeEntries(
  { connection, keys }: Shard,
  { route, destination }: Outbox,
  ids: readonly string[],
): Promise<void> {
  const outbox = outboxKey(keys, route, destination);
  if (ids.length > 0)
    await connection.repeatable((redis) =>
      Promise.all([redis.xdel(outbox, ...ids), redis.srem(triedKey(outbox), ...ids)]),
    );
}

/** The attempt and the code to which a message belongs. */
export function labelOf(message: string, route: Route): { token: Token; code: string } | undefined {
  const protocol = protocolOf(route.protocol);
  const label = protocol.readLabel?.(message);
  if (label) return label;
  const { token, headers } = protocol.readDelivery(message, route);
  return token && { token, code: String(headers.carillon_code) };
}

/**
 * The ids of those entries that expired before any try to send them. They are never sent. An entry that has been tried may
 * have reached a worker, although it is still in the outbox. Set `isSending` before sending the others.
 */
export async function findWithheld(
  shard: Shard,
  { route, destination }: Outbox,
  given: Entries,
  isSending: boolean,
): Promise<Set<string>> {
  const entries = given.flatMap(({ id, message }) => {
    const expiresAt =
      message.includes('"carillon_expires"') &&
      expiryIn(protocolOf(route.protocol).readDelivery(message, route).headers);
    return expiresAt ? { id, expiresAt } : [];
  });
  if (entries.length === 0) return new Set();
  const outbox = outboxKey(shard.keys, route, destination);
  const args = { outbox, tried: triedKey(outbox), isSending, entries };
  return new Set(await shard.connection.durably(outbox, (redis) => WITHHOLD.run(redis, args)));
}

/** Yields the entries with these tokens, in pages. */
export async function* findInOutbox(
  shard: Shard,
  outbox: Outbox,
  tokens: ReadonlySet<string>,
): AsyncGenerator<(Entries[number] & { token: string })[]> {
  for await (const entries of readEntries(shard, outbox))
    yield entries.flatMap((entry) => {
      const label = labelOf(entry.message, outbox.route);
      return label && tokens.has(tokenText(label.token)) ? { ...entry, token: tokenText(label.token) } : [];
    });
}

/** Removes the messages with these tokens. */
export async function dropFromOutbox(shard: Shard, outbox: Outbox, tokens: ReadonlySet<string>): Promise<void> {
  for await (const found of findInOutbox(shard, outbox, tokens))
    await removeEntries(
      shard,
      outbox,
      found.map(({ id }) => id),
    );
}
