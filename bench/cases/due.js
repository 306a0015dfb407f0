// The cases that time the way from a due instant until every outcome is recorded.
import { startMeter } from "../meter.js";
import { PER_SECOND } from "../method.js";
import { inFlight, now, sleepUntil } from "../pacing.js";
import { percentile } from "../statistics.js";
import { registerAhead } from "./instant.js";
import { differentSpecs, oneSpec } from "./specs.js";
import { Tally } from "./tally.js";

/** What the clocks of two processes may differ by, in milliseconds. */
const SKEW = 2;

async function runDue(context, { side, instant }, offsetOf = () => 0) {
  const tally = new Tally(context.count);
  context.notify({ instant });
  await side.work(tally.onStart);
  if (!context.isWarmUp && now() > instant) throw new Error("the worker was not ready when the tasks fell due");
  await sleepUntil(instant - 50);
  const read = await startMeter(context.redis);
  const last = await tally.last;
  // A watcher's probes hold steps open until it hears this, and the side would not settle before.
  context.notify({ isOver: true });
  await side.settle();
  const [ms, used] = [now() - instant, await read()];
  await tally.check(side, (index) => instant + offsetOf(index) - SKEW);
  const late = tally.startedAt.map((at, index) => at - instant - offsetOf(index));
  return {
    ...used,
    ms,
    lastStartMs: last - instant,
    cpuMs: ((used.nodeCpuSeconds + used.redisCpuSeconds) * 1000) / context.count,
    first: percentile(late, 0),
    p50: percentile(late, 0.5),
    p99: percentile(late, 0.99),
  };
}

export async function burst(context) {
  return runDue(context, await registerAhead(context, (side, at, count) => side.addAll(count, () => at)));
}

async function cronBurst(context, specsAt) {
  const register = (side, instant, count) => {
    const specOf = specsAt(instant);
    return inFlight(count, (index) => side.addCron(index, specOf(index)));
  };
  return runDue(context, await registerAhead(context, register, 1000));
}

export const cronSame = (context) => cronBurst(context, oneSpec);
export const cronDifferent = (context) => cronBurst(context, differentSpecs);

export async function lateness(context) {
  const gap = context.isWarmUp ? 0.5 : 1000 / PER_SECOND;
  const offsetOf = (index) => Math.round(index * gap);
  const register = (side, instant, count) => side.addAll(count, (index) => instant + offsetOf(index));
  return runDue(context, await registerAhead(context, register), offsetOf);
}
