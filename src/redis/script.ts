// Runs Lua scripts.
import { createHash } from "node:crypto";
import type { Redis } from "ioredis";
import { argumentsLua, type Fields, type ValueOf, type Writer, writerOf } from "./script-arguments.js";
import { type Argument, pack, ScriptCall } from "./script-call.js";

/**
 * ElastiCache Serverless closes the connection on a command with 4,000 arguments, so a longer call packs its KEYS and
 * its ARGV into one argument each.
 */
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

export interface ScriptOptions {
  /** The script's first key is only a prefix, from which the script builds the names of its real keys. */
  readonly hasKeyPrefix?: boolean;
  /** Texts in the reply come as buffers. */
  readonly repliesInBytes?: boolean;
}

/** A script that finds its arguments by name in the table `args`. */
export class Script<const F extends Fields, Reply = null> {
  readonly #plain: Source;
  readonly #packed: Source;
  readonly #write: Writer;

  constructor(
    source: string,
    fields: F,
    private readonly options: ScriptOptions = {},
  ) {
    // Lua would read a misspelt name as nil, and go on.
    for (const [, name = ""] of source.matchAll(/\bargs\.(\w+)/g))
      if (!Object.hasOwn(fields, name))
        throw new Error(`a script uses args.${name}, which its caller does not declare`);
    const whole = argumentsLua(fields) + source;
    this.#plain = sourceOf(whole);
    this.#packed = sourceOf(UNPACKING + whole);
    this.#write = writerOf(fields);
  }

  /** Declares the type of the reply. */
  returning<Declared>(): Script<F, Declared> {
    return this as unknown as Script<F, Declared>;
  }

  async run(redis: Redis, args: ValueOf<F>): Promise<Reply> {
    const [keys, argv]: [string[], Argument[]] = [[], []];
    this.#write(args as never, keys, argv);
    const { hasKeyPrefix, repliesInBytes } = this.options;
    // While a Cluster moves a slot, the slot's keys are split between two nodes, and a script that builds its key names
    // would see only some. Naming a second key that does not exist makes both nodes refuse the script until the move is
    // over.
    const named = hasKeyPrefix && redis.isCluster ? [...keys, `${keys[0]}\0`] : keys;
    const [source, sentKeys, sentArgv] =
      named.length + argv.length <= MOST_ARGUMENTS
        ? [this.#plain, named, argv]
        : [this.#packed, named.slice(0, MOST_NAMED_KEYS), [pack(named), pack(argv)]];
    const call = (command: "eval" | "evalsha", script: string): unknown =>
      redis.sendCommand(new ScriptCall(command, script, sentKeys, sentArgv, repliesInBytes ? "bytes" : "text"));
    try {
      return (await call("evalsha", source.sha)) as Reply;
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith("NOSCRIPT"))) throw error;
      return (await call("eval", source.text)) as Reply;
    }
  }
}
