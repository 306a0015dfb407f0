import { onTestFinished } from "vitest";
import { Carillon, task } from "../../src/index.js";
import { shardKeys } from "../../src/store/keys.js";
import { startRedis } from "./redis.js";
import { recorder, until } from "./wait.js";

export const QUEUE = "vecna_tasks";
export const keys = shardKeys("default", 0);

export const arithmetic = {
  add: (args) => args.reduce((sum, number) => sum + number, 0),
  multiply: (args) => args.reduce((product, number) => product * number, 1),
  echo: (args) => args[0],
  fail: (args) => {
    throw new Error(args[0] ?? "it failed");
  },
};

export const add = (...args) => task("add", args);
export const multiply = (...args) => task("multiply", args);
export const valuesOf = (message) => message.Args.map((arg) => arg.value ?? arg.Value);

const REWIND = String.raw`
  local revision, state, rest = string.match(redis.call("HGET", KEYS[1], ARGV[1]), "^(%d+)\n([^\n]*)(.*)$")
  local fields = state == "" and {} or cjson.decode(state)
  if fields.next ~= nil then fields.next = tonumber(ARGV[2]) end
  state = next(fields) and cjson.encode(fields) or ""
  redis.call("HSET", KEYS[1], ARGV[1], "9" .. string.sub(revision, -9) .. ARGV[2] .. "\n" .. state .. rest)
  redis.call("ZADD", KEYS[2], ARGV[2], ARGV[1])
  redis.call("PUBLISH", KEYS[3], ARGV[2])`;

/** The keys that a shard has for as long as it exists. */
const STANDING_KEYS = [
  keys.lock,
  keys.leader,
  keys.meta,
  keys.changes("routine"),
  keys.changes("notable"),
  keys.inboxes,
  keys.queues,
  keys.retiredSchedules,
  keys.retiredDue,
  `${keys.base}shards`,
];

/** A Redis and an app for one test, with the means to play a Go worker by hand. */
export async function world({ redisArgs, lead = true, tasks, ...options } = {}) {
  const server = await startRedis(redisArgs);
  const { redis } = server;
  const log = recorder();
  const connect = async (more = {}) => {
    const app = await Carillon.connect({ broker: server.url, logger: log, ...options, ...more });
    onTestFinished(() => app.close());
    return app;
  };
  const app = await connect();
  const scheduler = app.scheduler();
  if (lead) await scheduler.start();
  if (tasks) await app.worker({ tasks }).start();
  const report = (callback, Args) => redis.rpush(callback.RoutingKey, JSON.stringify({ ...callback, Args }));
  return {
    ...server,
    app,
    scheduler,
    log,
    connect,
    run: async (workflow) => app.result((await app.send(workflow)).code),
    latest: async (code) => (await app.runs(code, { limit: 1 }))[0],
    /** The shard's keys that hold schedules, runs or their indexes. */
    dataKeys: async () =>
      (await redis.keys(`${keys.base}*`)).filter((key) => !STANDING_KEYS.includes(key) && !key.includes(":call:")),
    /** Moves the instant at which each ended code is forgotten into the past. */
    async forgetEnded() {
      for (const [code, past] of Object.entries(await redis.hgetall(keys.past)))
        await redis.hset(keys.past, code, past.replace(/^\d+/, "1"));
    },
    /** How many of a code's ended runs take up memory, whether or not they have expired. */
    async storedRuns(code) {
      const [[, past], [, older]] = await redis.multi().hget(keys.past, code).zrange(keys.older(code), 0, -1).exec();
      return [past, ...older].join("").match(/\n\w{24}\[/g)?.length ?? 0;
    },
    queued: async (queue = QUEUE) => (await redis.lrange(queue, 0, -1)).map((text) => JSON.parse(text)),
    depth: (count, queue = QUEUE) => until(async () => (await redis.llen(queue)) >= count),
    take: async (queue = QUEUE) => JSON.parse(await until(() => redis.lpop(queue))),
    succeed: ({ OnSuccess: [callback] }, ...values) =>
      report(callback, [...callback.Args, ...values.map((value) => (value.type ? value : { type: "int64", value }))]),
    fail: ({ OnError: [callback] }, error) => report(callback, [{ type: "string", value: error }, ...callback.Args]),
    /** Resolves once the leader has dealt with all that is due by `instant`, so that a test can see what was not sent. */
    async caughtUp(instant) {
      const at = new Date(instant ?? (await server.now()) + 1);
      const { code } = await app.send(task("marker", [], { queue: "markers", delay: 1 }), { at });
      await until(() => redis.lpop("markers"));
      await app.cancel(code);
      await until(async () => (await app.status()).receipts === 0);
    },
    /** Makes `instant` a schedule's next occurrence, as if time had passed. */
    rewind: (code, instant) => redis.eval(REWIND, 3, keys.schedules, keys.due, keys.dueChannel, code, Number(instant)),
  };
}
