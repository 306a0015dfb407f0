// The cases that weigh the runs that are kept, with their indexes.
import { redisMemory } from "../meter.js";
import { inFlight, until } from "../pacing.js";
import { distantSpecs } from "./specs.js";
import { Tally } from "./tally.js";

const RUNS_EACH = 20;

/** What remains of one-offs that have run: each has a run, and the record by which its code is remembered. */
export async function keptOneOffs(context) {
  const { redis, count } = context;
  const [side, tally] = [await context.open(), new Tally(count)];
  await side.work(tally.onStart);
  const before = await redisMemory(redis);
  const at = Date.now();
  await Promise.all([side.addAll(count, () => at), tally.last]);
  await tally.check(side, () => 0);
  return { bytes: ((await redisMemory(redis)) - before) / count };
}

/** What its latest runs add to a cron schedule. They are backfilled, which makes each a little larger than usual. */
export async function keptRuns(context) {
  const { redis } = context;
  const count = Math.ceil(context.count / RUNS_EACH);
  const [side, specOf] = [await context.open(), distantSpecs()];
  let started = 0;
  await side.work(() => started++);
  await inFlight(count, (index) => side.addCron(index, specOf(index)));
  const before = await redisMemory(redis);
  let runs = 0;
  await inFlight(count, async (index) => {
    const backfilled = await side.backfill(index, RUNS_EACH);
    runs += backfilled;
  });
  await until(() => started >= runs);
  await side.settle();
  // Each call leaves a key for ten minutes, in case its reply is lost.
  const calls = await redis.keys("carillon:*:call:*");
  if (calls.length > 0) await redis.del(calls);
  return { bytes: ((await redisMemory(redis)) - before) / runs };
}
