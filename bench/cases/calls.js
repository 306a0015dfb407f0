// The cases that time calls, with no scheduler or worker running.
import { redisMemory, startMeter } from "../meter.js";
import { DAY, inFlight } from "../pacing.js";
import { distantSpecs } from "./specs.js";
import { checkEachOnce } from "./tally.js";

async function timeCalls({ redis, count }, call) {
  const read = await startMeter(redis);
  await inFlight(count, call);
  const used = await read();
  return { rate: (count / used.ms) * 1000, ...used };
}

async function timeRegistering(context, add) {
  const { redis, count } = context;
  const side = await context.open();
  const before = await redisMemory(redis);
  const figures = await timeCalls(context, (index) => add(side, index));
  const bytes = ((await redisMemory(redis)) - before) / count;
  checkEachOnce(await side.pending(count), count, "were stored");
  return { ...figures, bytes };
}

export function register(context) {
  const tomorrow = Date.now() + DAY;
  return timeRegistering(context, (side, index) => side.add(index, tomorrow + index));
}

export function registerCron(context) {
  const specOf = distantSpecs();
  return timeRegistering(context, (side, index) => side.addCron(index, specOf(index)));
}

export async function cancel(context) {
  const { count } = context;
  const side = await context.open();
  const tomorrow = Date.now() + DAY;
  await side.addAll(count, (index) => tomorrow + index);
  const found = [];
  const figures = await timeCalls(context, async (index) => (await side.cancel(index)) && found.push(index));
  checkEachOnce(found, count, "were cancelled");
  const left = await side.pending(count);
  if (left.length > 0) throw new Error(`${left.length} cancelled tasks are still pending`);
  return figures;
}
