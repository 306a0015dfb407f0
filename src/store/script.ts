// Gives the store's Lua scripts their common start: the shard's keys as `K`, and the format version to check.
import { withKeyTable } from "../redis/key-table.js";
import { Script } from "../redis/script.js";
import type { Fields } from "../redis/script-arguments.js";
import { SHARD_KEYS } from "./keys.js";

/** What a shard's `meta` may say of its format. */
export const FORMATS = { current: "2", upgrading: "1 to 2", previous: "1" } as const;

/** What `Shard` adds to the arguments of every script. include/shard.lua explains `format`. */
export const SHARD_FIELDS = { base: "key", format: "text" } as const;

/** The caller's own retention, which a script that includes past.lua uses until the shard has had a leader. */
export const RETENTION_FIELDS = { results: "text", failures: "text" } as const;

export type ShardScript<F extends Fields, Reply> = Script<F & typeof SHARD_FIELDS, Reply>;

/** A script to run with `Shard.run` or `Shard.write`. `moreKeys` adds to the names in `K`. */
export function shardScript<const F extends Fields>(
  source: string,
  fields: F,
  moreKeys: Record<string, string> = {},
): ShardScript<F, null> {
  const prelude = `local FORMAT, UPGRADING = "${FORMATS.current}", "${FORMATS.upgrading}"\n`;
  const { base, format } = SHARD_FIELDS;
  const whole = withKeyTable({ ...SHARD_KEYS, ...moreKeys }, prelude + source);
  return new Script(whole, { base, ...fields, format }, { hasKeyPrefix: true });
}
