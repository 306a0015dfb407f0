// Which file declared which schedule.
import { chunks } from "../base/lists.js";
import { scan } from "./catalog.js";
import type { Declaration } from "./registry.js";
import type { Shard } from "./shard.js";

type StoredDeclaration = Declaration & { readonly at?: string };

function decode(text: string | null | undefined): StoredDeclaration | undefined {
  try {
    return text ? (JSON.parse(text) as StoredDeclaration) : undefined;
  } catch {
    return undefined;
  }
}

export async function readDeclarations(
  { connection, keys }: Shard,
  codes: readonly string[],
): Promise<(StoredDeclaration | undefined)[]> {
  return (await connection.repeatable((redis) => redis.hmget(keys.declared, ...codes))).map(decode);
}

export async function codesDeclaredBy(shard: Shard, source: string): Promise<string[]> {
  const codes: string[] = [];
  for await (const page of scan(shard, "hscan", shard.keys.declared)) {
    for (const [code, text] of page) if (decode(text)?.source === source) codes.push(code);
  }
  return codes;
}

export async function forgetDeclarations({ connection, keys }: Shard, codes: readonly string[]): Promise<void> {
  for (const part of chunks(codes, 1000)) await connection.repeatable((redis) => redis.hdel(keys.declared, ...part));
}
