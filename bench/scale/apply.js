// Measures `carillon apply` on large files, beside another checkout of Carillon if one is given.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text as readAll } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { distantSpecs } from "../cases/specs.js";
import { checkEachOnce } from "../cases/tally.js";
import { profileFlags } from "../measure.js";
import { ZONE } from "../method.js";
import { now, times } from "../pacing.js";
import { meets, summarise } from "../statistics.js";
import { amount, bound, number, table, verdict, withSpread } from "../table.js";

const HERE = fileURLToPath(new URL("../..", import.meta.url));
const GAUGE = new URL("exit-gauge.js", import.meta.url);
const TARGETS = { ratio: { atMost: 1 / 2 }, peakRssMb: { atMost: 500 } };

/** An export's text comes from the store that the file before it has filled. */
const FILES = [
  { name: "schedules.yml", label: "YAML", write: asYaml },
  { name: "schedules.json", label: "JSON", write: asJson },
  { name: "export.yml", label: "An export" },
];
const PASSES = { created: "first time", unchanged: "again" };

function asYaml(count, specOf) {
  const entry = (index) =>
    `  - code: task-${index}\n    cron: "${specOf(index)}"\n    run:\n      task: noop\n      args: [${index}, a]\n`;
  return `name: bench\ntimezone: ${ZONE}\nschedules:\n${times(count, entry).join("")}`;
}

function asJson(count, specOf) {
  const entry = (index) => ({ code: `task-${index}`, cron: specOf(index), run: { task: "noop", args: [index, "a"] } });
  return JSON.stringify({ name: "bench", timezone: ZONE, schedules: times(count, entry) }, undefined, 2);
}

/** The command sees no config.yml and none of the caller's variables. Its time includes the start of its process. */
async function command(server, checkout, words, execArgv = []) {
  const startedAt = now();
  const child = spawn(
    process.execPath,
    ["--import", GAUGE.href, ...execArgv, join(checkout, "dist/cli/main.js"), ...words, "--broker", server.url],
    { cwd: server.folder, env: {}, stdio: ["ignore", "pipe", "pipe", "pipe"] },
  );
  const [[status], output, errors, usage] = await Promise.all([
    once(child, "close"),
    ...child.stdio.slice(1).map((stream) => readAll(stream)),
  ]);
  if (status !== 0) throw new Error(`carillon ${words.join(" ")} failed: ${errors}`);
  return { output, seconds: (now() - startedAt) / 1000, ...JSON.parse(usage) };
}

function checkStored(exported, count, specOf) {
  const isRight = ({ code, cron, timezone, run }) =>
    code === `task-${run.args[0]}` && cron === specOf(run.args[0]) && timezone === ZONE;
  const { schedules } = JSON.parse(exported);
  checkEachOnce(
    schedules.map((schedule) => (isRight(schedule) ? schedule.run.args[0] : -1)),
    count,
    "were stored",
  );
}

async function measureFile({ server, redis, sizes, specOf }, checkout, file, flagsFor) {
  await redis.flushall("SYNC");
  const figures = {};
  for (const pass of Object.keys(PASSES)) {
    const { output, ...used } = await command(server, checkout, ["apply", file], flagsFor(pass));
    const summary = output.trimEnd().split("\n").at(-1);
    if (summary !== `${sizes.applied} ${pass}.`) throw new Error(`applying ${file} ended with "${summary}"`);
    figures[pass] = used;
  }
  const { output } = await command(server, checkout, ["export"]);
  checkStored(output, sizes.applied, specOf);
  writeFileSync(join(server.folder, "export.yml"), output);
  return figures;
}

function judge({ name, label }, pass, cases) {
  const of = (side, figure) => summarise((cases[side]?.[name] ?? []).map((passes) => passes[pass][figure]));
  const row = (figure, unit, what) => {
    const [carillon, other] = [of("carillon", figure), of("other", figure)];
    const ratio = other && carillon.median / other.median;
    return { label: `${label}, ${PASSES[pass]}: ${what}`, file: name, pass, figure, unit, carillon, other, ratio };
  };
  const [time, memory] = [row("seconds", "s", "time"), row("peakRssMb", "MB", "peak RSS")];
  return [
    { ...time, target: TARGETS.ratio, holds: time.other && meets(time.ratio, TARGETS.ratio) },
    row("cpuSeconds", "s", "CPU"),
    { ...memory, limit: TARGETS.peakRssMb, holds: meets(memory.carillon.max, TARGETS.peakRssMb) },
  ];
}

export async function apply(options) {
  const { server, sizes, runs, against, profile } = options;
  const specOf = distantSpecs();
  for (const { name, write } of FILES)
    if (write) writeFileSync(join(server.folder, name), write(sizes.applied, specOf));
  const sides = Object.entries({ carillon: HERE, ...(against && { other: against }) });
  const cases = Object.fromEntries(sides.map(([side]) => [side, {}]));
  for (let run = 1; run <= runs; run++) {
    for (const { name } of FILES) {
      // The sides take turns to go first.
      for (const [side, checkout] of run % 2 ? sides : sides.toReversed()) {
        console.error(`${run}/${runs} ${name}, ${side}`);
        const flagsFor = (pass) => profileFlags(profile, `apply-${name}-${pass}-${side}-${run}`);
        const figures = await measureFile({ ...options, specOf }, checkout, name, flagsFor);
        cases[side][name] = [...(cases[side][name] ?? []), figures];
      }
    }
  }
  const rows = FILES.flatMap((file) => Object.keys(PASSES).flatMap((pass) => judge(file, pass, cases)));
  const lines = rows.map(({ label, unit, carillon, other, ratio, target, limit, holds }) => [
    label,
    withSpread(carillon, unit),
    withSpread(other, unit),
    ratio === undefined ? "-" : amount(ratio, "×"),
    (target && bound(target, "×")) ?? (limit && bound(limit, unit)) ?? "-",
    verdict(holds),
  ]);
  const head = [`Apply ${number(sizes.applied)} schedules`, "Carillon", "The other", "Ratio", "Target", "Holds"];
  return { text: table(head, lines), rows, cases, failures: [] };
}
