// Runs the large cases beside a schedule that is due every 50 ms, and prints what each did to it. Build first.
// Words on the command line choose the cases whose names hold them.
import { readFileSync } from "node:fs";
import { task } from "../dist/index.js";
import { findServerBinary } from "../dist/local/server-binary.js";
import { LARGE_CASES } from "../test/support/large-cases.js";
import { largeStage } from "../test/support/large-stage.js";

const binary = await findServerBinary((folder) => console.error(`Unpacking Redis into ${folder}`));
const words = process.argv.slice(2);

/** On Linux. */
function peakMemory(pid) {
  return Math.round(Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024);
}

async function measure(name, onEnd) {
  const stage = await largeStage({ onEnd, binary });
  const { app, redis } = stage;
  // Its runs never end, so they do not count among those of the case.
  await app.schedule({ code: "tick", every: 50, paused: true, run: task("tick", [], { queue: "ticks" }) });
  const strain = await LARGE_CASES[name](stage);
  await app.resume("tick");
  await redis.config("SET", "slowlog-log-slower-than", 10_000, "slowlog-max-len", 100_000);
  await redis.slowlog("RESET");
  const [began, logged] = [Date.now(), stage.lines.length];
  await strain();
  const ended = Date.now();
  const slowest = Math.max(10_000, ...(await redis.slowlog("GET", 100_000)).map(([, , microseconds]) => microseconds));
  await stage.until(async () => (await app.runs("tick", { limit: 1 }))[0]?.scheduledAt > ended);
  const lines = stage.lines.slice(logged);
  const since = Math.max(
    began,
    ...lines
      .filter(({ msg }) => msg === "leading")
      .slice(0, 1)
      .map(({ time }) => Date.parse(time)),
  );
  const ticks = (await app.runs("tick", { limit: 10_000 })).reverse().map(({ startedAt }) => Number(startedAt));
  const starts = [since, ...ticks.filter((at) => at > since)];
  return {
    case: name,
    "took, s": ((ended - began) / 1000).toFixed(1),
    "longest gap, ms": Math.max(...starts.slice(1).map((at, index) => at - starts[index])),
    "longest command, ms": Math.round(slowest / 1000),
    "peak RSS, MiB": peakMemory(stage.pid),
    "leases lost": lines.filter(({ msg }) => msg.startsWith("lost leadership")).length,
  };
}

const rows = [];
for (const name of Object.keys(LARGE_CASES)) {
  // On a full Redis new runs wait, so the schedule has nothing to show.
  if (name.includes("to spare") || !words.every((word) => name.includes(word))) continue;
  const cleanUps = [];
  try {
    rows.push(await measure(name, (cleanUp) => cleanUps.push(cleanUp)));
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}
console.table(rows);
