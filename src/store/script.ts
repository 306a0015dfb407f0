// Loads the Lua scripts in ./lua. In a script that has the table `K`, KEYS[1] is the prefix of those keys.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Redis } from "ioredis";
import { QUEUE_KEYS, SHARD_KEYS } from "./keys.js";

/** The version of the stored format. */
export const FORMAT = 1;

export type Argument = string | number;

function keyTable(names: Record<string, string>): string {
  const fields = Object.entries(names).map(([name, key]) => `${name} = KEYS[1] .. "${key}"`);
  return `local K = { ${fields.join(", ")} }`;
}

const GENERATED = new Map([
  ["shard-keys", `${keyTable(SHARD_KEYS)}\nlocal FORMAT = "${FORMAT}"`],
  ["queue-keys", keyTable(QUEUE_KEYS)],
]);

function assemble(path: string, included: Set<string>): string {
  const text = readFileSync(new URL(`./lua/${path}.lua`, import.meta.url), "utf8");
  return text.replace(/^--#include (\S+)\r?$/gm, (_, name: string) => {
    if (included.has(name)) return "";
    included.add(name);
    return GENERATED.get(name) ?? assemble(`include/${name}`, included);
  });
}

export class Script<Reply> {
  #loaded: { source: string; sha: string } | undefined;

  constructor(private readonly name: string) {}

  async run(redis: Redis, keys: readonly string[], args: readonly Argument[]): Promise<Reply> {
    if (!this.#loaded) {
      const source = assemble(this.name, new Set());
      this.#loaded = { source, sha: createHash("sha1").update(source).digest("hex") };
    }
    const call = (command: string, script: string): Promise<unknown> =>
      redis.call(command, ([script, keys.length] as Argument[]).concat(keys, args));
    try {
      return (await call("evalsha", this.#loaded.sha)) as Reply;
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith("NOSCRIPT"))) throw error;
      return (await call("eval", this.#loaded.source)) as Reply;
    }
  }
}
