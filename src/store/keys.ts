// Every key and channel that Carillon owns. docs/storage.md describes what each holds.
import keySlot from "cluster-key-slot";
import { digest } from "../base/ids.js";
import type { Route } from "../protocols/protocol.js";
import { type Family, OWN_KEY_PREFIX } from "../protocols/protocol.js";

/** A name that ends in a colon is a prefix. Scripts see this table as `K`. */
export const SHARD_KEYS = {
  meta: "meta",
  schedules: "schedules",
  due: "due",
  declared: "declared",
  timers: "timers",
  cancels: "cancels",
  strays: "strays",
  aside: "aside",
  lanes: "lanes",
  outboxes: "outboxes",
  outbox: "outbox:",
  members: "members",
  presenceChannel: "on:presence:",
  queues: "queues",
  failed: "failed",
  awaiting: "awaiting",
  failures: "failures",
  call: "call:",
  lock: "lock",
  leader: "leader",
  ended: "ended:",
  open: "open:",
  closing: "closing:",
  history: "history:",
  trims: "trims",
  lingering: "lingering:",
  run: "run:",
  rate: "rate:",
  receipts: "receipts:",
  dueChannel: "on:due",
  timerChannel: "on:timer",
  eventChannel: "on:event",
  endedChannel: "on:ended",
  resignedChannel: "on:resigned",
} as const;

/** The keys that lie beside a work queue, on its server and in its Cluster slot. Scripts see this table as `K`. */
export const QUEUE_KEYS = {
  removals: "removals",
  caught: "caught",
  workers: "workers",
  beat: "beat:",
  relayed: "relayed:",
  moving: "moving",
  call: "call:",
  crashes: "crashes",
  later: "later",
  dead: "dead",
  deadOrder: "dead-order",
  withdrawn: "withdrawn:",
  held: "held:",
  withdrawnChannel: "on:withdrawn",
} as const;

type Keys<Names extends Record<string, string>> = { readonly base: string } & {
  readonly [Name in keyof Names]: Names[Name] extends `${string}:`
    ? (suffix: Name extends "receipts" ? Family : string) => string
    : string;
};

function keysUnder<Names extends Record<string, string>>(base: string, names: Names): Keys<Names> {
  const entries = Object.entries(names).map(([name, key]) => [
    name,
    key.endsWith(":") ? (suffix: string) => base + key + suffix : base + key,
  ]);
  return { base, ...Object.fromEntries(entries) } as Keys<Names>;
}

export type ShardKeys = Keys<typeof SHARD_KEYS>;
export type QueueKeys = Keys<typeof QUEUE_KEYS>;

export function shardKeys(namespace: string, id: number): ShardKeys {
  return keysUnder(`${OWN_KEY_PREFIX}{${namespace}:${id}}:`, SHARD_KEYS);
}

export function shardCountKey(namespace: string): string {
  return `${shardKeys(namespace, 0).base}shards`;
}

/**
 * The numbers in the shards' tags. Each is the least whose Cluster slot lies in the middle of that shard's even share of
 * the slots, so that shards spread evenly over nodes. Stored data depends on this, so it can never change.
 */
export function shardIds(namespace: string, count: number): number[] {
  const ids: number[] = count === 1 ? [0] : [];
  for (let [id, found] = [0, ids.length]; found < count; id++) {
    const place = (keySlot(`${namespace}:${id}`) * count) / 16_384;
    if (Math.abs((place % 1) - 0.5) > 0.125 || ids[Math.floor(place)] !== undefined) continue;
    ids[Math.floor(place)] = id;
    found++;
  }
  return ids;
}

export function outboxKey(keys: ShardKeys, { remote = "" }: Route, list: string): string {
  return keys.outbox(JSON.stringify([remote, list]));
}

/** Never written. A script that names both shows whether a server keeps its keys in slots. */
export const KEYS_IN_TWO_SLOTS = [`${OWN_KEY_PREFIX}{a}`, `${OWN_KEY_PREFIX}{b}`] as const;

/** Never written. Asking for each shows whether one node serves all slots. */
export const KEYS_IN_MANY_SLOTS = Array.from({ length: 32 }, (_, number) => `${OWN_KEY_PREFIX}{${number}}`);

export function shareSlot(one: string, other: string): boolean {
  return keySlot(one) === keySlot(other);
}

/** By FNV-1a over the code's UTF-16 units. Stored data depends on this, so it can never change. */
export function shardOfCode(code: string, count: number): number {
  if (count === 1) return 0;
  let hash = 0x811c9dc5;
  for (let at = 0; at < code.length; at++) hash = Math.imul(hash ^ code.charCodeAt(at), 0x01000193);
  // The low bits of FNV are weak, so the high ones are folded in.
  return ((hash ^ (hash >>> 16)) >>> 0) % count;
}

export function queueKeys(queue: string): QueueKeys {
  const hasOwnTag = /^[^{]*\{[^}]+\}/.test(queue);
  return keysUnder(`${OWN_KEY_PREFIX}${hasOwnTag ? `tagged-queue:${queue}` : `queue:{${queue}}`}:`, QUEUE_KEYS);
}

/** The Go workers' own keys, as their configuration names them. */
export interface GoKeys {
  readonly delayed: string;
  readonly cache: string;
  readonly periodic: string;
}

/** One of Vecna's own periodic tasks. */
export interface PeriodicTask {
  readonly code: string;
  readonly spec: string;
}

/** Until its next occurrence, this key keeps Vecna from registering the task again. It lies on Vecna's lock server. */
export function periodicLockKey({ code, spec }: PeriodicTask): string {
  return `vecna_lock_${code}${spec}`;
}

/** A list of receipts, and the family of protocols that reports on it. */
export interface Lane {
  readonly family: Family;
  readonly list: string;
  /** The target on whose Redis it lies, if not on the broker. */
  readonly remote?: string | undefined;
}

interface ShardName {
  readonly keys: ShardKeys;
  readonly id: string;
}

/** The name under which a route's workers know their list of receipts. */
export function receiptsName({ keys, id }: ShardName, family: Family, { separator, remote }: Route): string {
  const name = remote === undefined ? keys.receipts(family) : `${keys.receipts(family)}:${id}`;
  // kombu splits a binding at its separator, which Celery's docs set to a colon, so the name must not hold that.
  return separator !== undefined && name.includes(separator) ? `carillonreceipts${digest(name)}` : name;
}

/** Celery's workers put their key prefix in front of that name. */
export function laneOf(shard: ShardName, family: Family, route: Route): Lane {
  return { family, list: (route.keyPrefix ?? "") + receiptsName(shard, family, route), remote: route.remote };
}

/** This form is stored. */
export function laneName({ family, list, remote }: Lane): string {
  return `${family}${remote === undefined ? "" : `@${encodeURIComponent(remote)}`} ${list}`;
}

export function readLaneName(name: string): Lane {
  const cut = name.indexOf(" ");
  const [family, remote] = name.slice(0, cut).split("@");
  return { family: family as Family, list: name.slice(cut + 1), remote: remote && decodeURIComponent(remote) };
}
