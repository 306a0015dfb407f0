// Which file declared which schedule.

import { scan } from "../catalog.js";
import type { Declaration } from "../registry.js";
import { Script } from "../script.js";
import type { Shard } from "../shard.js";
import type { Store } from "../store.js";

const RESTORE = new Script<(0 | 1)[]>("restore");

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
  const texts = await store.broker.repeatable((redis) =>
    Promise.all(codes.map((code) => redis.hget(store.shardOf(code).keys.declared, code))),
  );
  return texts.map(decode);
}

export async function codesDeclaredBy(store: Store, source: string): Promise<string[]> {
  const codes: string[] = [];
  for (const shard of store.shards) {
    for await (const page of scan(shard, "hscan", shard.keys.declared)) {
      for (const [code, text] of page) if (decode(text)?.source === source) codes.push(code);
    }
  }
  return codes;
}

export async function forgetDeclarations(store: Store, codes: readonly string[]): Promise<void> {
  await store.broker.repeatable((redis) =>
    Promise.all(codes.map((code) => redis.hdel(store.shardOf(code).keys.declared, code))),
  );
}

/** The arguments of restore.lua for one code. */
export interface Restored {
  readonly code: string;
  readonly record: string;
  readonly due: string | number;
  readonly declaration: string;
}

/** Resolves to the codes that were written. */
export async function restore(shard: Shard, items: readonly Restored[]): Promise<string[]> {
  const args = items.flatMap(({ code, record, due, declaration }) => [code, record, due, declaration]);
  const replies = await shard.write(RESTORE, [shard.retention, ...args]);
  return items.filter((_, index) => replies[index] === 1).map(({ code }) => code);
}
