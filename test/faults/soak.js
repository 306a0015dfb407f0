// A steady light load without faults, under which neither the scheduler nor Redis may grow.
import { setTimeout as sleep } from "node:timers/promises";
import { Carillon, chain, chord, task } from "../../dist/index.js";
import { startSingle } from "../support/topologies.js";
import { fleet } from "./processes.js";

/** How much higher the last third of the samples may lie than the third before it. The first third is the warm-up. */
const TOLERANCE = 0.1;

function growth(values) {
  const third = Math.floor(values.length / 3);
  const median = (part) => part.sort((a, b) => a - b)[Math.floor(part.length / 2)];
  return median(values.slice(-third)) / median(values.slice(-2 * third, -third)) - 1;
}

/** Resolves to whether both are level. */
export async function soak(scope, { duration, rate }) {
  const { options, redis } = await startSingle(scope);
  const settings = { ...options, resultsExpireIn: "30s" };
  const make = fleet(scope, settings);
  const [scheduler, worker] = [await make.scheduler(), await make.worker()];
  await Promise.all([scheduler.start(), worker.start()]);
  const app = await Carillon.connect(settings);
  scope.onEnd(() => app.close());

  // Half of the runs come from standing schedules, and half from codes that are used once.
  const idle = task("idle");
  const shapes = [idle, idle, idle, chain(idle, idle), chord([idle, idle], idle)];
  const every = Math.ceil((shapes.length * 2000) / rate);
  await app.scheduleMany(shapes.map((run, index) => ({ code: `steady-${index}`, every, run })));
  const start = performance.now();
  const sleepUntil = (offset) => sleep(Math.max(0, start + offset - performance.now()), undefined, scope);
  const send = async () => {
    for (let round = 0; round * every < duration; round++) {
      await sleepUntil(round * every);
      const [{ code }] = await Promise.all([app.send(idle, { in: "1h" }), ...shapes.map((run) => app.send(run))]);
      await app.cancel(code);
    }
  };
  const samples = [];
  const sample = async () => {
    const interval = Math.min(60_000, Math.floor(duration / 6));
    for (let offset = interval; offset <= duration; offset += interval) {
      await sleepUntil(offset);
      const [rss, keys] = [await scheduler.rss(), await redis.dbsize()];
      samples.push({ rss, keys });
      console.log(`  ${(offset / 60_000).toFixed(1)} min: scheduler ${(rss / 2 ** 20).toFixed(1)} MiB, ${keys} keys`);
    }
  };
  await Promise.all([send(), sample()]);
  // A scheduler that had stopped working would be level too.
  await app.result((await app.send(idle)).code, { timeout: "10s" });
  const [rss, keys] = ["rss", "keys"].map((name) => growth(samples.map((one) => one[name])));
  console.log(`  growth over the last third: RSS ${(rss * 100).toFixed(1)}%, keys ${(keys * 100).toFixed(1)}%`);
  return rss <= TOLERANCE && keys <= TOLERANCE;
}
