// Which file declared which schedule.

import { scan } from "./catalog.js";
import type { Declaration } from "./registry.js";
import type { Store } from "./store.js";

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
