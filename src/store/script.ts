// Loads the Lua scripts in ./lua. In a script that has the table `K`, KEYS[1] is the prefix of those keys.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Redis } from "ioredis";
import { type Argument, pack, ScriptCall } from "../redis/script-call.js";
import { QUEUE_KEYS, SHARD_KEYS } from "./keys.js";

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

/** ElastiCache Serverless closes a connection at a command of 4,000 arguments, so a longer call is packed into two. */
const MOST_ARGUMENTS = 3990;
const MOST_NAMED_KEYS = 1000;
const UNPACKING = "local KEYS, ARGV = cmsgpack.unpack(ARGV[1]), cmsgpack.unpack(ARGV[2]) ";

interface Source {
  readonly text: string;
  readonly sha: string;
}

function sourceOf(text: string): Source {
  return { text, sha: createHash("sha1").update(text).digest("hex") };
}

export class Script<Reply> {
  readonly #plain: Source;
  readonly #packed: Source;
  readonly #hasOwnKeys: boolean;

  constructor(name: string) {
    this.#plain = sourceOf(assemble(name, new Set()));
    this.#packed = sourceOf(UNPACKING + this.#plain.text);
    this.#hasOwnKeys = this.#plain.text.includes("local K = {");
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
    const [source, sentKeys, sentArgs] =
      named.length + args.length <= MOST_ARGUMENTS
        ? [this.#plain, named, args]
        : [this.#packed, named.slice(0, MOST_NAMED_KEYS), [pack(named), pack(args)]];
    const call = (command: "eval" | "evalsha", script: string): unknown =>
      redis.sendCommand(new ScriptCall(command, script, sentKeys, sentArgs, replyAs));
    try {
      return (await call("evalsha", source.sha)) as Reply;
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith("NOSCRIPT"))) throw error;
      return (await call("eval", source.text)) as Reply;
    }
  }
}
