// Sends an outbox's messages to their broker. An entry is removed only after the broker has confirmed it.
import { markHandled, SharedJobs } from "../../base/async.js";
import { type Broker, isBrokerRefusal, type Shipment } from "../../brokers/broker.js";
import type { Route } from "../../protocols/route.js";
import { outboxKey } from "../keys.js";
import { replyAddress } from "../runs/inboxes.js";
import type { Shard } from "../shard.js";
import { findWithheld, labelOf, type Outbox, readEntries, removeEntries } from "./outbox.js";

type Entry = Shipment["entries"][number];

/** For this many milliseconds, a page that has been read ahead may be sent. */
const FRESH_FOR = 250;

async function shipmentOf(shard: Shard, { route, destination }: Outbox, entries: readonly Entry[]): Promise<Shipment> {
  // The reply address holds the shard's id, which a process that started before the first leader has not seen yet.
  if (!shard.id) await shard.readClock();
  return {
    outbox: outboxKey(shard.keys, route, destination),
    route,
    destination,
    replyTo: replyAddress(shard, route),
    clock: shard.clock,
    entries,
  };
}

/** The entries whose runs are in this set of their code's runs, each with its run's id. */
async function entriesIn(
  set: "open" | "closing",
  { connection, keys }: Shard,
  { route, entries }: Shipment,
): Promise<Map<Entry, string>> {
  const runs = entries.flatMap((entry) => {
    const label = labelOf(entry.message, route);
    return label ? [{ entry, runId: label.token.runId, code: label.code }] : [];
  });
  // A run never moves between the hash of first runs and its code's own set, so the two can be read in turn.
  const members = await connection.repeatable(async (redis) => {
    const firsts =
      set === "open" && runs.length > 0 ? await redis.hmget(keys.firstOpen, ...runs.map(({ code }) => code)) : [];
    const areIn = await Promise.all(
      runs.map(({ runId, code }, index) => firsts[index] === runId || redis.zscore(keys[set](code), runId)),
    );
    return runs.filter((_, index) => areIn[index] !== null);
  });
  return new Map(members.map(({ entry, runId }) => [entry, runId]));
}

/** The shipment, made ready so that no message of a cancelled run is delivered. */
async function withoutCanceled(shard: Shard, broker: Broker, shipment: Shipment): Promise<Shipment> {
  // A broker without `withdrawal` has no marks by which to drop messages, so only those of open runs may be sent.
  if (!broker.withdrawal) return { ...shipment, entries: [...(await entriesIn("open", shard, shipment)).keys()] };
  // The broker drops marked messages itself, so that the cancel can count them as taken back. A cancel that has finished
  // has left its marks. An unfinished cancel may have been unable to reach the broker.
  if ((await shard.connection.repeatable((redis) => redis.exists(shard.keys.cancels))) > 0)
    await broker.withdrawal.markRuns(shipment.route, [...(await entriesIn("closing", shard, shipment)).values()]);
  return shipment;
}

/**
 * Sends everything that is in the outbox now. Concurrent calls are safe only if the broker has `sendsOnce`.
 * Reading and removing overlap with other waits, but a page is sent only after the one before it has been removed.
 */
export async function relay(
  shard: Shard,
  outbox: Outbox,
  brokerOf: (route: Route) => Broker,
  signal?: AbortSignal,
): Promise<void> {
  let pages = readEntries(shard, outbox);
  let removed = Promise.resolve();
  try {
    for (let page = await pages.next(); !page.done && !signal?.aborted; ) {
      const broker = brokerOf(outbox.route);
      const whole = await shipmentOf(shard, outbox, page.value);
      // A run may be cancelled while the broker is down, so cancels are checked only after the broker has connected.
      await broker.connect();
      const [shipment, withheld] = await Promise.all([
        withoutCanceled(shard, broker, whole),
        findWithheld(shard, outbox, whole.entries, true),
        removed,
      ]);
      const expired = new Set(whole.entries.filter(({ id }) => withheld.has(id)));
      const sent = broker.send({ ...shipment, entries: shipment.entries.filter((entry) => !expired.has(entry)) });
      const [next, readAt] = [markHandled(pages.next()), performance.now()];
      await sent;
      // An expired message stays while its run is open, since that shows the leader that no worker has had it.
      const kept = expired.size > 0 ? await entriesIn("open", shard, { ...whole, entries: [...expired] }) : undefined;
      removed = markHandled(
        removeEntries(
          shard,
          outbox,
          whole.entries.flatMap((entry) => (kept?.has(entry) ? [] : entry.id)),
        ),
      );
      page = await next;
      // After a slow send, another leader may have sent the next page, or a timeout may have dropped some of it.
      if (page.done || broker.sendsOnce || performance.now() - readAt < FRESH_FOR) continue;
      await removed;
      pages = readEntries(shard, outbox);
      page = await pages.next();
    }
  } finally {
    await removed;
  }
}

const purges = new SharedJobs<undefined, void>();

/** Removes every marked message from the outbox, even if the destination refuses messages. */
export function purge(shard: Shard, outbox: Outbox, broker: Broker): Promise<void> {
  return purges.join(shard, outboxKey(shard.keys, outbox.route, outbox.destination), undefined, async () => {
    try {
      // The leader may be relaying too. That is safe, since a broker that has `withdrawal` also has `sendsOnce`.
      return await relay(shard, outbox, () => broker);
    } catch (error) {
      if (!isBrokerRefusal(error)) throw error;
    }
    for await (const entries of readEntries(shard, outbox)) {
      const dropped = await broker.withdrawal?.dropMarked(await shipmentOf(shard, outbox, entries));
      await removeEntries(shard, outbox, dropped ?? []);
    }
  });
}
