// The keys that the Redis broker keeps for each queue. docs/storage.md describes what each holds.
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { type KeyTable, keysUnder, withKeyTable } from "../../redis/key-table.js";
import { Script, type ScriptOptions } from "../../redis/script.js";
import type { Fields } from "../../redis/script-arguments.js";
import { prefixBeside } from "../../redis/slots.js";

/** The keys that lie beside a work queue, on its server and in its Cluster slot. Scripts see this table as `K`. */
export const QUEUE_KEYS = {
  removals: "removals",
  caught: "caught",
  workers: "workers",
  beat: "beat:",
  speaks: "speaks:",
  relayed: "relayed:",
  moving: "moving",
  call: "call:",
  crashes: "crashes",
  later: "later",
  paused: "paused",
  dead: "dead",
  deadOrder: "dead-order",
  withdrawn: "withdrawn:",
  held: "held:",
  withdrawnChannel: "on:withdrawn",
} as const;

export type QueueKeys = KeyTable<typeof QUEUE_KEYS>;

export function queueKeys(queue: string): QueueKeys {
  return keysUnder(prefixBeside(queue), QUEUE_KEYS);
}

/** A script that has a queue's keys as `K`. Its caller gives their prefix as `base`. */
export function queueScript<const F extends Fields>(
  source: string,
  fields: F,
  options?: ScriptOptions,
): Script<{ base: "key" } & F> {
  return new Script(withKeyTable(QUEUE_KEYS, source), { base: "key", ...fields }, { ...options, hasKeyPrefix: true });
}

/** A queue may have several lists. They all share one set of keys, beside the list for tasks without a priority. */
export function keysOfQueue(route: Route): QueueKeys {
  return queueKeys(protocolOf(route.protocol).onRedis.listOf(route, {}));
}
