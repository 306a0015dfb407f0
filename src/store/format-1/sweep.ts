// Goes through a whole shard in short steps, and upgrades what no call has needed yet. The shard remembers how far this has
// got, so any process can go on from there.
import type { Redis } from "ioredis";
import { chunks } from "../../base/lists.js";
import { primaryOf } from "../../redis/dial.js";
import { escapePattern, pairs } from "../../redis/reading/scan.js";
import { epochOf } from "../outbox/outbox.js";
import { FORMATS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { upgradeCodes } from "./codes.js";
import indexUnfinishedLua from "./index-unfinished.lua.js";
import { OLD_KEYS } from "./keys.js";
import saveProgressLua from "./save-progress.lua.js";

const INDEX_UNFINISHED = shardScript(indexUnfinishedLua, { runs: [{ code: "text", id: "text" }] });
const SAVE = shardScript(saveProgressLua, { pass: "number", next: "text?" }).returning<unknown>();
const COUNT = 1000;

/** This shape is stored. A cursor is good only on the server that gave it. */
interface Progress {
  readonly pass: number;
  readonly cursor: string;
  readonly server: string;
}

interface Pass {
  scan(redis: Redis, shard: Shard, cursor: string): Promise<[cursor: string, codes: string[]]>;
  upgrade(shard: Shard, codes: string[]): Promise<void>;
}

/** Finds the codes in the names of keys that begin with the shard's base and one of `names`. */
function scanKeys(names: readonly string[]): Pass["scan"] {
  // A pattern has no alternatives, so it allows the letters of any name in each of its first places.
  const glob = [0, 1, 2].map((place) => `[${names.map((name) => name[place]).join("")}]`).join("");
  return async (redis, { keys: { base } }, cursor) => {
    const pattern = `${escapePattern(base)}${glob}*`;
    const [next, found] = await primaryOf(redis, base).scan(cursor, "MATCH", pattern, "COUNT", 2 * COUNT);
    const codesUnder = (prefix: string): string[] =>
      found.filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
    return [next, names.flatMap((name) => codesUnder(base + name))];
  };
}

async function indexUnfinished(shard: Shard, codes: readonly string[]): Promise<void> {
  const { connection, keys } = shard;
  let sets = codes.flatMap((code) => [keys.open(code), keys.closing(code)].map((key) => ({ code, key, cursor: "0" })));
  while (sets.length > 0) {
    const some = sets.splice(0, 50);
    const pages = await connection.repeatable((redis) =>
      Promise.all(
        some.map(
          async ({ key, cursor }): Promise<[string, string[]]> =>
            (await redis.type(key)) === "zset" ? redis.zscan(key, cursor, "COUNT", 250) : ["0", []],
        ),
      ),
    );
    const scanned = some.map(({ code, key }, index) => {
      const [cursor, flat] = pages[index] as [string, string[]];
      return { code, key, cursor, runs: pairs(flat).map(([id]) => ({ code, id })) };
    });
    for (const runs of chunks(
      scanned.flatMap((set) => set.runs),
      COUNT,
    ))
      await shard.run(INDEX_UNFINISHED, { runs });
    sets = [...scanned.filter(({ cursor }) => cursor !== "0"), ...sets];
  }
}

const upgradeRecords: Pass["upgrade"] = (shard, codes) => upgradeCodes(shard, codes, false);

/** The hash of schedules is not scanned, since its records may be large. Each schedule is due or has been set aside. */
const PASSES: readonly Pass[] = [
  {
    scan: (redis, { keys }, cursor) => redis.sscan(keys.base + OLD_KEYS.awaiting, cursor, "COUNT", COUNT),
    upgrade: upgradeRecords,
  },
  {
    async scan(redis, { keys }, cursor) {
      const [next, flat] = await redis.zscan(keys.due, cursor, "COUNT", COUNT);
      return [next, pairs(flat).map(([code]) => code)];
    },
    upgrade: upgradeRecords,
  },
  {
    async scan(redis, { keys }, cursor) {
      const [next, flat] = await redis.hscan(keys.aside, cursor, "MATCH", "schedule:*", "COUNT", COUNT);
      return [next, pairs(flat).map(([name]) => name.slice("schedule:".length))];
    },
    upgrade: upgradeRecords,
  },
  { scan: scanKeys(["open:", "closing:"]), upgrade: indexUnfinished },
  { scan: scanKeys([OLD_KEYS.ended, OLD_KEYS.history]), upgrade: (shard, codes) => upgradeCodes(shard, codes, true) },
];

/** How many passes each index needs. The histories come last, since they take longest. */
export const PASSES_FOR = { "code index": PASSES.length - 1, "run index": PASSES.length } as const;

/** Empty where INFO is refused. */
async function serverOf(redis: Redis, shard: Shard): Promise<string> {
  const info = await primaryOf(redis, shard.keys.base)
    .info("server")
    .catch(() => "");
  return /^run_id:(\w+)/m.exec(info)?.[1] ?? "";
}

/**
 * How far this process has got on its present link. Where servers cannot be told apart, no process can use another's
 * cursor, and each would otherwise begin the pass again whenever another had saved.
 */
const ownProgress = new WeakMap<Shard, Progress & { readonly epoch: string }>();

function cursorFor(shard: Shard, saved: Progress, server: string, epoch: string): string {
  const own = ownProgress.get(shard);
  if (own?.pass === saved.pass && own.epoch === epoch) return own.cursor;
  return server !== "" && server === saved.server ? saved.cursor : "0";
}

/**
 * Saves nothing unless the whole step was taken on one link. A failover may have undone its writes, and while a Cluster
 * moves the slot, a scan sees only the keys that have not moved yet.
 */
async function save(shard: Shard, pass: number, next: Progress, epoch: string): Promise<void> {
  // No script runs until a move is over, so after this one the link is that to the slot's new node.
  await shard.readClock();
  await shard.connection.repeatable(async (redis) => {
    if (epochOf(redis, shard) !== epoch) return;
    await shard.using(SAVE, { pass, next: next.pass < PASSES.length ? JSON.stringify(next) : undefined })(redis);
    ownProgress.set(shard, { ...next, epoch });
  });
}

/** Takes one step, unless `passes` passes are complete. Resolves to false if there was nothing to do. */
export async function sweep(shard: Shard, passes: number): Promise<boolean> {
  const step = await shard.connection.repeatable(async (redis) => {
    const [format, text] = await redis.hmget(shard.keys.meta, "format", "upgrade");
    const saved: Progress = text ? (JSON.parse(text) as Progress) : { pass: 0, cursor: "0", server: "" };
    const pass = PASSES[saved.pass];
    if (format === FORMATS.current) shard.format = format;
    if (format !== FORMATS.upgrading || !pass || saved.pass >= passes) return undefined;
    const epoch = epochOf(redis, shard);
    const server = await serverOf(redis, shard);
    const [cursor, codes] = await pass.scan(redis, shard, cursorFor(shard, saved, server, epoch));
    return { saved, pass, codes, epoch, next: { pass: saved.pass + Number(cursor === "0"), cursor, server } };
  });
  if (!step) return false;
  await step.pass.upgrade(shard, step.codes);
  await save(shard, step.saved.pass, step.next, step.epoch);
  return true;
}
