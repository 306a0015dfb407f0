// Measures a burst of one-offs with one shard on one scheduler, and with two shards on two. Each has its own process.
import { fork } from "node:child_process";
import { once } from "node:events";
import { task } from "../../dist/index.js";
import { checkEachOnce } from "../cases/tally.js";
import { serve } from "../growth/serve.js";
import { profileFlags } from "../measure.js";
import { redisCpuSeconds } from "../meter.js";
import { inBulk, now, sleepUntil, times, until } from "../pacing.js";
import { connect, settle } from "../sides/carillon.js";
import { summarise } from "../statistics.js";
import { amount, number, table, withSpread } from "../table.js";

const SHARDS = [1, 2];
const WORKERS = 2;
const PATIENCE = 180_000;

const ROWS = [
  ["rate", "/s", "Runs, until every outcome is recorded"],
  ["seconds", "s", "Time"],
  ...times(Math.max(...SHARDS), (index) => [`scheduler${index + 1}`, "s", `CPU of scheduler ${index + 1}`]),
  ...times(WORKERS, (index) => [`worker${index + 1}`, "s", `CPU of worker ${index + 1}`]),
  ["redis", "s", "CPU of Redis"],
  ["cores", "", "Cores that these kept busy"],
];

async function startWorker(url, execArgv) {
  const child = fork(new URL("worker.js", import.meta.url), [url], { execArgv });
  const closed = once(child, "exit");
  const ended = closed.then(() => Promise.reject(new Error("a worker has ended")));
  const answer = async () => (await Promise.race([once(child, "message"), ended]))[0];
  await answer();
  return {
    usage(question = "count") {
      child.send(question);
      return answer();
    },
    async stop() {
      if (child.connected) child.disconnect();
      await closed;
    },
  };
}

function untilOrFail(fault, isDone) {
  const deadline = now() + PATIENCE;
  return until(() => {
    if (now() > deadline) throw new Error(`after ${PATIENCE / 1000} s, ${fault}`);
    return isDone();
  });
}

async function leadersOf(app) {
  return (await app.status()).shards.map(({ leader }) => leader);
}

async function cpuOf({ redis, schedulers, workers }) {
  const read = (kind, processes) =>
    processes.map(async (one, index) => [`${kind}${index + 1}`, (await one.usage()).cpuSeconds]);
  const entries = await Promise.all([...read("scheduler", schedulers), ...read("worker", workers)]);
  return { ...Object.fromEntries(entries), redis: await redisCpuSeconds(redis) };
}

function register(app, prefix, count, at) {
  const oneOff = (index) => ({ code: `${prefix}${index}`, at: new Date(at), run: task("noop", [index, "a"]) });
  return inBulk(count, oneOff, (schedules) => app.scheduleMany(schedules));
}

/** The store is asked only once every task has started, so that the asking adds little to Redis's work. */
async function finish({ app, workers }, count) {
  await untilOrFail("some tasks have not started", async () => {
    const usages = await Promise.all(workers.map((worker) => worker.usage()));
    return usages.reduce((sum, usage) => sum + usage.count, 0) >= count;
  });
  await settle(app);
}

async function check({ app, workers }, prefix, count) {
  const taken = await Promise.all(workers.map((worker) => worker.usage("take")));
  checkEachOnce(
    taken.flatMap(({ indexes }) => indexes),
    count,
    "ran",
  );
  const succeeded = [];
  for await (const { code } of app.findRuns({ prefix, state: "SUCCESS" }))
    succeeded.push(Number(code.slice(prefix.length)));
  checkEachOnce(succeeded, count, "had a success recorded");
}

async function timeBurst(stage, { tasks, warmUp }) {
  const { app } = stage;
  const startedAt = now();
  await register(app, "warm-", warmUp, Date.now());
  const perTask = (now() - startedAt) / warmUp;
  await finish(stage, warmUp);
  await check(stage, "warm-", warmUp);

  // The warm-up registered slowly, being cold and beside running tasks, so this leaves time to spare.
  const instant = Math.ceil(now() + perTask * tasks + 2000);
  await register(app, "task-", tasks, instant);
  if (now() > instant - 50) throw new Error("the tasks fell due before all were registered");
  await sleepUntil(instant - 50);
  const before = await cpuOf(stage);
  await finish(stage, tasks);
  const [seconds, after] = [(now() - instant) / 1000, await cpuOf(stage)];
  await check(stage, "task-", tasks);
  const used = Object.entries(after).map(([name, total]) => [name, total - before[name]]);
  const cores = used.reduce((sum, [, cpuSeconds]) => sum + cpuSeconds, 0) / seconds;
  return { rate: tasks / seconds, seconds, ...Object.fromEntries(used), cores };
}

async function measureWith(shards, { server, redis, sizes }, flagsFor) {
  await redis.flushall("SYNC");
  const app = await connect(server.url, "node", { shards });
  const [schedulers, workers] = [[], []];
  try {
    const environment = { CARILLON_SHARDS: String(shards) };
    for (let index = 1; index <= shards; index++)
      schedulers.push(await serve(server, flagsFor(`scheduler${index}`), environment));
    for (let index = 1; index <= WORKERS; index++)
      workers.push(await startWorker(server.url, flagsFor(`worker${index}`)));
    let leaders;
    await untilOrFail("the schedulers do not lead one shard each", async () => {
      leaders = await leadersOf(app);
      return new Set(leaders.flatMap((leader) => leader?.name ?? [])).size === shards;
    });
    const figures = await timeBurst({ app, redis, schedulers, workers }, sizes);
    if (JSON.stringify(await leadersOf(app)) !== JSON.stringify(leaders)) throw new Error("a shard changed its leader");
    return figures;
  } finally {
    await Promise.all([...schedulers, ...workers].map((one) => one.stop()));
    await app.close();
  }
}

export async function shards(options) {
  const { sizes, runs, profile } = options;
  const cases = Object.fromEntries(SHARDS.map((count) => [count, []]));
  for (let run = 1; run <= runs; run++) {
    for (const count of run % 2 ? SHARDS : SHARDS.toReversed()) {
      console.error(`${run}/${runs} shards: ${count}`);
      const flagsFor = (name) => profileFlags(profile, `shards-${count}-${name}-${run}`);
      cases[count].push(await measureWith(count, options, flagsFor));
    }
  }
  const rows = ROWS.map(([figure, unit, label]) => {
    const [one, two] = SHARDS.map((count) => summarise(cases[count].flatMap((figures) => figures[figure] ?? [])));
    return { figure, unit, label, one, two, ratio: one && two.median / one.median };
  });
  const lines = rows.map(({ label, unit, one, two, ratio }) => [
    label,
    withSpread(one, unit),
    withSpread(two, unit),
    ratio === undefined ? "-" : amount(ratio, "×"),
  ]);
  const head = [`${number(sizes.tasks)} tasks due at once`, "One shard", "Two shards", "Ratio"];
  return { text: table(head, lines), rows, cases, failures: [] };
}
