// Registers work for an instant that is as near as the time to register it allows.
import { DAY, now } from "../pacing.js";

async function attempt(context, register, count, instantFor) {
  const side = await context.open();
  const startedAt = now();
  const instant = instantFor(startedAt);
  await register(side, instant, count);
  return { side, instant, took: now() - startedAt };
}

/** How long registering should take, judged by registering a tenth. */
async function estimate(context, register) {
  const sample = Math.ceil(context.count / 10);
  const { took } = await attempt(context, register, sample, (start) => Math.round(start + DAY / 2));
  await context.reset();
  return (took / sample) * context.count;
}

/**
 * Gives the side, and a multiple of `grid` that was at least `quietMs` away when `register(side, instant, count)` ended.
 * Nothing may be sending yet, since it starts again if it has aimed too near.
 */
export async function registerAhead(context, register, grid = 1) {
  const { count, isWarmUp, quietMs = isWarmUp ? 0 : 300 } = context;
  // A warm-up's one-offs may be overdue, but a cron spec whose second has passed would wait for a day.
  const mayBeLate = isWarmUp && grid === 1;
  let expected = mayBeLate ? 0 : await estimate(context, register);
  for (;;) {
    const instantFor = (start) => Math.ceil((start + expected * 1.15 + quietMs * 1.5) / grid) * grid;
    const { side, instant, took } = await attempt(context, register, count, instantFor);
    if (mayBeLate || now() + quietMs <= instant) return { side, instant };
    expected = took * 1.2;
    await context.reset();
  }
}
