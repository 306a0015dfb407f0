// The keys and channels of Carillon's own data. docs/storage.md describes what each holds.
import keySlot from "cluster-key-slot";
import { OWN_KEY_PREFIX } from "../base/ids.js";
import type { Route } from "../protocols/route.js";
import { type KeyTable, keysUnder } from "../redis/key-table.js";

/** A name that ends in a colon is a prefix. Scripts see this table as `K`. */
export const SHARD_KEYS = {
  meta: "meta",
  schedules: "records",
  due: "next",
  /** Format 1's names for `schedules` and `due`. Each holds a text, so a process of that format fails when it reads there. */
  retiredSchedules: "schedules",
  retiredDue: "due",
  codes: "codes",
  declared: "declared",
  timers: "timers",
  cancels: "cancels",
  disowned: "disowned",
  strays: "strays",
  aside: "aside",
  changes: "changes:",
  alerts: "alerts",
  alertChannel: "on:alert",
  inboxes: "lanes",
  outboxes: "outboxes",
  outbox: "outbox:",
  members: "members",
  presenceChannel: "on:presence:",
  queues: "queues",
  waits: "waits",
  failures: "failures",
  failing: "failing",
  call: "call:",
  lock: "lock",
  leader: "leader",
  runs: "runs",
  unfinished: "unfinished",
  firstOpen: "open",
  open: "open:",
  closing: "closing:",
  past: "past",
  largeRecords: "past-large",
  older: "older:",
  endings: "endings",
  page: "page:",
  pages: "pages:",
  pageAges: "page-ages:",
  trims: "trims",
  lingering: "lingering:",
  run: "run:",
  rate: "rate:",
  journal: "journal",
  line: "line:",
  tickets: "tickets:",
  running: "running",
  starts: "starts:",
  throttled: "throttled",
  throttleTimers: "throttle-timers",
  paused: "paused",
  held: "held:",
  heldQueues: "held-queues",
  flowChannel: "on:flow",
  receipts: "receipts:",
  dueChannel: "on:due",
  timerChannel: "on:timer",
  eventChannel: "on:event",
  endedChannel: "on:ended",
  resignedChannel: "on:resigned",
} as const;

export type ShardKeys = KeyTable<typeof SHARD_KEYS>;

export function shardKeys(namespace: string, id: number): ShardKeys {
  return keysUnder(`${OWN_KEY_PREFIX}{${namespace}:${id}}:`, SHARD_KEYS);
}

export function shardCountKey(namespace: string): string {
  return `${shardKeys(namespace, 0).base}shards`;
}

/**
 * The numbers in the shards' hash tags. Each shard has an equal share of the Cluster slots, and takes the lowest number
 * whose slot lies near the middle of that share, so that shards spread evenly over the nodes. Stored data depends on
 * this function, so it can never change.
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

export function outboxKey(keys: ShardKeys, { remote }: Route, destination: string): string {
  // The empty name stands for the store's own Redis here, so the default target's own broker is written as null.
  return keys.outbox(JSON.stringify([remote === "" ? null : (remote ?? ""), destination]));
}

export function triedKey(outbox: string): string {
  return `${outbox}:tried`;
}

/** Hashes the code's UTF-16 units with FNV-1a. Stored data depends on this function, so it can never change. */
export function shardOfCode(code: string, count: number): number {
  if (count === 1) return 0;
  let hash = 0x811c9dc5;
  for (let at = 0; at < code.length; at++) hash = Math.imul(hash ^ code.charCodeAt(at), 0x01000193);
  // The low bits of FNV are weak, so the high ones are folded in.
  return ((hash ^ (hash >>> 16)) >>> 0) % count;
}
