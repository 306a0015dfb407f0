// Loads the Lua scripts in ./lua. In a script that has the table `K`, KEYS[1] is the prefix of those keys.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Redis } from "ioredis";
import { QUEUE_KEYS, SHARD_KEYS } from "./keys.js";
import { type Argument, ScriptCall } from "./script-call.js";

/** The version of the stored format. */
export const FORMAT = 1;

export type { Argument };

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
  readonly #source: string;
  readonly #sha: string;
  readonly #hasOwnKeys: boolean;

  constructor(name: string) {
    this.#source = assemble(name, new Set());
    this.#hasOwnKeys = this.#source.includes("local K = {");
    this.#sha = createHash("sha1").update(this.#source).digest("hex");
  }

  async run(
    redis: Redis,
    keys: readonly string[],
    args: readonly Argument[],
    replyAs: "text" | "bytes" = "text",
  ): Promise<Reply> {
    // Such a script reads keys that it has not named. While their slot is moving they lie on two nodes, and naming a
    // second key that does not exist makes both nodes refuse the script until the move is over.
    const named = this.#hasOwnKeys && redis.isCluster ? [...keys, `${keys[0]}\0`] : keys;
    const call = (command: "eval" | "evalsha", script: string): unknown =>
      redis.sendCommand(new ScriptCall(command, script, named, args, replyAs));
    try {
      return (await call("evalsha", this.#sha)) as Reply;
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith("NOSCRIPT"))) throw error;
      return (await call("eval", this.#source)) as Reply;
    }
  }
}
