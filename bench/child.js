// The process of one measurement: warms up on a small copy of the case, runs it, and sends the figures to its parent.
import { Redis } from "ioredis";
import { CASES, VARIANTS } from "./cases/index.js";

const job = JSON.parse(process.argv[2]);
const run = CASES[job.name].sides[job.side];
process.on("disconnect", () => process.exit());

async function runWith(settings) {
  const redis = new Redis(settings.url);
  let side;
  const context = {
    ...settings,
    ...VARIANTS[job.side],
    redis,
    codeOf: (index) => `${settings.prefix ?? "task"}-${index}`,
    notify: (news) => settings.isWarmUp || process.send({ news }),
    async open() {
      side = await (await import(`./sides/${VARIANTS[job.side]?.side ?? job.side}.js`)).open(context);
      return side;
    },
    async close() {
      await side?.close();
      side = undefined;
    },
    async reset() {
      await context.close();
      // A crowd must stay. Only Carillon is measured in one, and it replaces what is registered again.
      if (!settings.isCrowded) await redis.flushdb("SYNC");
    },
  };
  const figures = await run(context);
  await context.reset();
  redis.disconnect();
  return figures;
}

// The warm-up has a database of its own.
await runWith({ url: `${job.url}/1`, count: job.warmUp, isWarmUp: true });
const figures = await runWith(job);
process.send({ figures }, () => process.exit());
