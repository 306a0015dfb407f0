// Carillon's rate of putting due tasks on a queue that no worker reads.
import { startMeter } from "../meter.js";
import { now, sleepUntil, until } from "../pacing.js";
import { registerAhead } from "./instant.js";
import { checkEachOnce } from "./tally.js";

const QUEUE = "carillon:{default:default}:queue";

export async function handOver(context) {
  const { redis, count } = context;
  const { side, instant } = await registerAhead(context, (side, at, size) => side.addAll(size, () => at));
  await side.startScheduler();
  const read = await startMeter(redis);
  await sleepUntil(instant);
  await until(async () => (await redis.llen(QUEUE)) >= count, 5);
  const ms = now() - instant;
  const used = await read();
  await context.close();
  const indexes = (await redis.lrange(QUEUE, 0, -1)).map((message) => JSON.parse(message).args[0]);
  checkEachOnce(indexes, count, "were queued");
  return { ...used, ms, rate: (count / ms) * 1000 };
}
