// Runs the benchmark on a Redis of its own, prints the table and writes the JSON. See `--help`.
import { mkdirSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, loadavg, totalmem } from "node:os";
import { dirname } from "node:path";
import { info } from "./meter.js";
import { describeMethod } from "./method.js";
import { readOptions, USAGE } from "./options.js";
import { carillonVersion, installedVersion, setUp } from "./setup.js";

/** Each module exports a function with its mode's name. */
const MODULES = {
  compare: "./compare.js",
  growth: "./growth/index.js",
  apply: "./scale/apply.js",
  listing: "./scale/listing.js",
  shards: "./scale/shards.js",
};

function describeMachine() {
  return {
    cpu: cpus()[0]?.model,
    cores: availableParallelism(),
    memoryGb: Math.round(totalmem() / 2 ** 30),
    system: `${process.platform} ${process.arch}`,
    loadAtStart: loadavg()[0],
  };
}

async function run(options) {
  setUp();
  const { Redis } = await import("ioredis");
  const { startRedis } = await import("./redis.js");
  const { [options.mode]: measure } = await import(MODULES[options.mode]);
  for (const folder of [dirname(options.out), options.profile]) if (folder) mkdirSync(folder, { recursive: true });

  const startedAt = new Date();
  const machine = describeMachine();
  const server = await startRedis(options);
  const redis = new Redis(server.url);
  const versions = {
    ...carillonVersion(),
    bullmq: installedVersion("bullmq"),
    redis: (await info(redis, "server")).redis_version,
    node: process.versions.node,
  };
  const { text, ...results } = await measure({ ...options, server, redis });
  redis.disconnect();
  await server.stop();

  const { runs, isQuick, mode, sizes, profile } = options;
  const seconds = Math.round((Date.now() - startedAt) / 1000);
  const method = { runs, isQuick, isProfiled: Boolean(profile), ...describeMethod(sizes, server.settings) };
  const report = { mode, startedAt, seconds, machine, versions, method, ...results };
  writeFileSync(options.out, `${JSON.stringify(report, undefined, 2)}\n`);
  console.log(`\n${text}\n`);
  console.log(`${runs === 1 ? "One run" : `The median of ${runs} runs (least–most)`}, in ${seconds} s: ${options.out}`);
  console.log(`${machine.cores} cores, Node ${versions.node}, Redis ${versions.redis}, BullMQ ${versions.bullmq}`);
  if (results.failures.length > 0) throw new Error(results.failures.join("; "));
}

// Exiting ends the server, and the children follow when their channel closes.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));

try {
  const options = readOptions();
  if (options.wantsHelp) console.log(USAGE);
  else await run(options);
} catch (error) {
  console.error(`bench: ${error.message}`);
  process.exit(1);
}
