// The cases that time workflows, from the first call until every outcome is recorded.
import { startMeter } from "../meter.js";
import { CHAIN_STEPS } from "../method.js";
import { inFlight, times } from "../pacing.js";
import { Tally } from "./tally.js";

async function runFlows(context, tally, send, earliestOf) {
  const side = await context.open();
  await side.work(tally.onStart);
  const read = await startMeter(context.redis);
  await Promise.all([send(side), tally.last]);
  await side.settle();
  const used = await read();
  await tally.check(side, earliestOf);
  return used;
}

export function chains(context) {
  const count = context.isWarmUp ? Math.ceil(context.count / CHAIN_STEPS) : context.count;
  const tally = new Tally(count * CHAIN_STEPS);
  return runFlows(
    context,
    tally,
    (side) => inFlight(count, (chain) => side.addChain(times(CHAIN_STEPS, (step) => chain * CHAIN_STEPS + step))),
    (index) => (index % CHAIN_STEPS === 0 ? 0 : tally.startedAt[index - 1]),
  );
}

export function chord(context) {
  const { count } = context;
  const tally = new Tally(count + 1);
  const members = times(count, (index) => index);
  return runFlows(
    context,
    tally,
    (side) => side.addChord(members, count),
    (index) => (index < count ? 0 : Math.max(...tally.startedAt)),
  );
}
