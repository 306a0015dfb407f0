// Watches a burst that `carillon serve` hands to a worker in another process.
import { measure } from "../measure.js";
import { now, sleepUntil } from "../pacing.js";
import { percentile } from "../statistics.js";
import { prepareProbes } from "./probes.js";
import { serve } from "./serve.js";

/** Enough to start the scheduler and the probes between the registering and the burst. */
const QUIET = 3_000;

async function longestScript(redis) {
  const entries = await redis.slowlog("GET", 100_000);
  const scripts = entries.filter(([, , , [command]]) => /^(eval|fcall)/i.test(command));
  const [, , microseconds = 0, words = []] = scripts.toSorted((a, b) => b[2] - a[2])[0] ?? [];
  return { longestScriptMs: microseconds / 1000, longestScript: words.slice(0, 8).map((word) => word.slice(0, 60)) };
}

export async function watchBurst({ server, redis, app, job, flagsFor }) {
  let isOver = false;
  let onInstant;
  const announced = new Promise((resolve) => {
    onInstant = resolve;
  });
  const onNews = ({ instant, isOver: hasEnded }) => {
    if (instant) onInstant(instant);
    if (hasEnded) isOver = true;
  };
  const burst = measure({ ...job, hasOwnScheduler: false, quietMs: QUIET }, { execArgv: flagsFor("burst"), onNews });
  const instant = await Promise.race([announced, burst]);
  const scheduler = await serve(server, flagsFor("burst-serve"));
  try {
    const probe = await prepareProbes(app, job.prefix);
    const termBefore = (await app.status()).leader.term;
    await redis.config("SET", "slowlog-log-slower-than", 500);
    await redis.config("SET", "slowlog-max-len", 100_000);
    await redis.slowlog("RESET");
    if (now() > instant) throw new Error("the probes were not ready when the burst fell due");
    await sleepUntil(instant);
    const [{ cancels, receipts }, figures] = await Promise.all([probe(() => isOver, job.count / 1000), burst]);
    const { leader } = await app.status();
    return {
      burstMs: figures.ms,
      burstRedisCpuSeconds: figures.redisCpuSeconds,
      ...(await longestScript(redis)),
      termChanges: leader ? leader.term - termBefore : 1,
      probes: { cancels: cancels.length, receipts: receipts.length },
      cancelMedianMs: percentile(cancels, 0.5),
      cancelWorstMs: percentile(cancels, 1),
      receiptMedianMs: percentile(receipts, 0.5),
      receiptWorstMs: percentile(receipts, 1),
      peakRssMb: (await scheduler.usage()).peakRssMb,
    };
  } finally {
    await redis.config("SET", "slowlog-log-slower-than", 10_000);
    await scheduler.stop();
  }
}
