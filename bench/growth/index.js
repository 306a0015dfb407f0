// Measures Carillon among few pending schedules and among many.
import { setTimeout as sleep } from "node:timers/promises";
import { task } from "../../dist/index.js";
import { distantSpecs } from "../cases/specs.js";
import { measure, profileFlags } from "../measure.js";
import { redisCpuSeconds, redisMemory } from "../meter.js";
import { ZONE } from "../method.js";
import { DAY, inBulk, inFlight, now } from "../pacing.js";
import { connect } from "../sides/carillon.js";
import { meets, summarise } from "../statistics.js";
import { amount, bound, number, table, verdict, withSpread } from "../table.js";
import { watchBurst } from "./burst.js";
import { ROWS } from "./rows.js";
import { serve } from "./serve.js";

/** Half are one-offs and half are cron schedules, and none is due for hours. */
async function fill(app, count) {
  const tomorrow = Date.now() + DAY;
  const specOf = distantSpecs();
  const when = (index) =>
    index % 2 ? { at: new Date(tomorrow + index * 10) } : { cron: specOf(index / 2), timezone: ZONE };
  const schedule = (index) => ({ code: `crowd-${index}`, ...when(index), run: task("noop", [index, "a"]) });
  await inBulk(count, schedule, (schedules) => app.scheduleMany(schedules));
}

async function watchIdle({ server, redis, sizes }, execArgv) {
  const scheduler = await serve(server, execArgv);
  try {
    // V8 collects what start-up left behind some eight seconds later, which is no cost of idling.
    await sleep(sizes.idleMs * 1.5);
    const [before, redisBefore, startedAt] = [await scheduler.usage(), await redisCpuSeconds(redis), now()];
    await sleep(sizes.idleMs);
    const after = await scheduler.usage();
    const percent = (seconds) => (seconds * 100_000) / (now() - startedAt);
    return {
      startUpMs: scheduler.startUpMs,
      rssMb: after.rssMb,
      idlePercent: percent(after.cpuSeconds - before.cpuSeconds),
      idleRedisPercent: percent((await redisCpuSeconds(redis)) - redisBefore),
    };
  } finally {
    await scheduler.stop();
  }
}

async function measureAmong(crowd, options) {
  const { server, redis, sizes, runs, profile } = options;
  await redis.flushall("SYNC");
  const app = await connect(server.url);
  const flagsIn = (run) => (name) => profileFlags(profile, `growth-${crowd}-${name}-${run}`);
  const common = { side: "carillon", url: server.url, warmUp: sizes.warmUp, isCrowded: true };
  const jobFor = (name, count, run) => ({ ...common, name, count, prefix: `${name}-${run}` });
  try {
    console.error(`Registering ${number(crowd)} schedules`);
    await fill(app, crowd);
    const redisMb = (await redisMemory(redis)) / 1e6;
    const results = [];
    for (let run = 1; run <= runs; run++) {
      console.error(`${run}/${runs} among ${number(crowd)}: calls, lateness and idling`);
      const { schedules } = await app.status();
      if (schedules !== crowd) throw new Error(`${schedules} schedules are pending, rather than ${crowd}`);
      const take = (name, count) => measure(jobFor(name, count, run), { execArgv: flagsIn(run)(name) });
      const idle = await watchIdle(options, flagsIn(run)("idle-serve"));
      const lateness = await take("lateness", sizes.paced);
      const cancel = await take("cancel", sizes.growthCalls);
      const register = await take("register", sizes.growthCalls);
      await inFlight(sizes.growthCalls, (index) => app.cancel(`register-${run}-${index}`));
      results.push({
        redisMb,
        ...idle,
        latenessMs: lateness.p99,
        registerMicroseconds: 1e6 / register.rate,
        cancelMicroseconds: 1e6 / cancel.rate,
        cases: { lateness, cancel, register },
      });
    }
    // The bursts come last, since their history would swell the smaller crowd.
    for (let run = 1; run <= runs; run++) {
      console.error(`${run}/${runs} among ${number(crowd)}: a burst of ${number(sizes.tasks)}`);
      const job = jobFor("burst", sizes.tasks, run);
      Object.assign(results[run - 1], await watchBurst({ server, redis, app, job, flagsFor: flagsIn(run) }));
    }
    return results;
  } finally {
    await app.close();
  }
}

function judge({ ratio: ratioBound, limit, inEveryRun, ...row }, cases) {
  const [few, many] = [cases.few, cases.many].map((runs) => summarise(runs.map((figures) => figures[row.figure])));
  const ratio = few.median > 0 ? many.median / few.median : undefined;
  const isWithin = (summary) => meets(inEveryRun ? summary.max : summary.median, limit);
  const holds = ratioBound ? meets(ratio, ratioBound) : limit && isWithin(few) && isWithin(many);
  return { ...row, few, many, ratio, target: ratioBound, limit, holds };
}

export async function growth(options) {
  const { sizes } = options;
  const cases = { few: await measureAmong(sizes.few, options), many: await measureAmong(sizes.many, options) };
  const rows = ROWS.map((row) => judge(row, cases));
  const lines = rows.map(({ label, unit, few, many, ratio, target, limit, holds }) => [
    label,
    withSpread(few, unit),
    withSpread(many, unit),
    ratio === undefined ? "-" : amount(ratio, "×"),
    (target && bound(target, "×")) ?? (limit && bound(limit, unit)) ?? "-",
    verdict(holds),
  ]);
  const head = ["Figure", `Among ${number(sizes.few)}`, `Among ${number(sizes.many)}`, "Ratio", "Target", "Holds"];
  return { text: table(head, lines), rows, cases, failures: [] };
}
