// Records which file declared each schedule, and restores schedules and declarations from an export.
import { groupBy } from "../../base/lists.js";
import { scan } from "../../redis/reading/scan.js";
import type { ChangeText } from "../changes/changes.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import type { Store } from "../store.js";
import type { Declaration } from "./registry.js";
import restoreLua from "./restore.lua.js";

const RESTORE = shardScript(restoreLua, {
  retention: RETENTION_FIELDS,
  change: "text",
  items: [{ code: "text", record: "text?", due: "text", declaration: "text?" }],
}).returning<(0 | 1)[]>();

type StoredDeclaration = Declaration & { readonly at?: string };

function decode(text: string | null | undefined): StoredDeclaration | undefined {
  try {
    return text ? (JSON.parse(text) as StoredDeclaration) : undefined;
  } catch {
    return undefined;
  }
}

export async function readDeclarations(
  store: Store,
  codes: readonly string[],
): Promise<(StoredDeclaration | undefined)[]> {
  const texts = new Map<string, string | null | undefined>();
  const reads = [...groupBy(codes, (code) => store.shardOf(code))].map(async ([shard, some]) => {
    const replies = await store.redis.repeatable((redis) => redis.hmget(shard.keys.declared, ...some));
    for (const [index, code] of some.entries()) texts.set(code, replies[index]);
  });
  await Promise.all(reads);
  return codes.map((code) => decode(texts.get(code)));
}

export async function codesDeclaredBy(store: Store, source: string): Promise<string[]> {
  const codes: string[] = [];
  for (const shard of store.shards) {
    for await (const page of scan(shard.connection, "hscan", shard.keys.declared)) {
      for (const [code, text] of page) if (decode(text)?.source === source) codes.push(code);
    }
  }
  return codes;
}

export async function forgetDeclarations(store: Store, codes: readonly string[]): Promise<void> {
  await store.redis.repeatable((redis) =>
    Promise.all(codes.map((code) => redis.hdel(store.shardOf(code).keys.declared, code))),
  );
}

/** The arguments of restore.lua for one code. */
export interface RestoreItem {
  readonly code: string;
  readonly record: string;
  readonly due: string | number;
  readonly declaration: string;
}

/** Resolves to the codes that were written. */
export async function restore(shard: Shard, items: readonly RestoreItem[], change: ChangeText): Promise<string[]> {
  const replies = await shard.write(
    RESTORE,
    { retention: shard.retention, change, items },
    items.map(({ code }) => code),
  );
  return items.filter((_, index) => replies[index] === 1).map(({ code }) => code);
}
