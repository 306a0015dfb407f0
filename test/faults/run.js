// The fault suite. It runs on the build, so build first.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkTheChecker } from "./checker-cases.js";
import { duration, oneOf, readFlags, wholeNumber } from "./flags.js";
import { setUpForeignWorkers } from "./foreign-workers.js";
import { GO_DIALECTS, mixedLoad, TOPOLOGIES } from "./mixed-load.js";
import { heldCommits, SABOTAGES } from "./sabotage.js";
import { scoped } from "./scope.js";
import { soak } from "./soak.js";

const USAGE = `Usage: node test/faults/run.js [flags]

Unless --topology, --sabotage, --made-up, --no-wait or --soak chooses, it runs the made-up histories, every topology
and both sabotages.

  --topology <name>     single, sentinel, cluster, remote or all
  --seed <number>       fixes the load and seeds the faults; timing still varies (default: 1)
  --duration <time>     of the load on each topology (default: 7s), or of the soak (default: 30m)
  --rate <number>       occurrences a second, before cancels (default: 100)
  --fault-every <time>  (default: 500ms)
  --no-wait             run Sentinel without waitForReplicas, and report what that costs instead of failing
  --sabotage <check>    fence or revision: pass only if the checker notices that commits lack this check
  --made-up             check the checker itself, on made-up histories
  --soak                no faults; fail unless the scheduler's memory and Redis's keys level off
  --history <folder>    write each case's history there, as JSON`;

const flags = readFlags(USAGE, {
  topology: oneOf([...Object.keys(TOPOLOGIES), "all"]),
  seed: wholeNumber(0),
  duration,
  rate: wholeNumber(1),
  "fault-every": duration,
  "no-wait": Boolean,
  sabotage: oneOf(Object.keys(SABOTAGES)),
  "made-up": Boolean,
  soak: Boolean,
  history: String,
});
const options = {
  seed: flags.seed ?? 1,
  duration: flags.duration ?? (flags.soak ? 1_800_000 : 7000),
  rate: flags.rate ?? 100,
  faultEvery: flags["fault-every"] ?? 500,
};
/** What a failover may cost without waitForReplicas: anything that follows from a write that is undone. */
const NEVER_EXCUSED = ["early", "deposed-commit", "wrong-input", "refused", "extra-attempt", "unobserved", "untested"];
const totals = { faults: 0, occurrences: 0 };

const sum = (counts) => Object.values(counts).reduce((total, count) => total + count, 0);
const named = (counts) =>
  Object.entries(counts)
    .map(([kind, count]) => `${kind} ${count}`)
    .join(", ");
const listed = (counts) => (sum(counts) > 0 ? `${sum(counts)} (${named(counts)})` : "0");

function keep(name, history) {
  if (!flags.history) return;
  mkdirSync(flags.history, { recursive: true });
  writeFileSync(join(flags.history, `${name}.json`), JSON.stringify(history));
}

/** Prints a case's counts and its first violations, and returns the kinds of those. */
function report(name, { faults, seen, occurrences, reruns, losses, violations, history }) {
  const kinds = {};
  const examples = violations.filter(({ kind }) => {
    kinds[kind] = (kinds[kind] ?? 0) + 1;
    return kinds[kind] <= 3;
  });
  const repeated = history.calls.filter(({ repeats }) => repeats > 0).length;
  console.log(`  faults: ${listed(faults)}`);
  console.log(`  occurrences: ${occurrences}; calls: ${history.calls.length}, of which repeated: ${repeated}`);
  if (seen) console.log(`  seen: ${named(seen)}`);
  console.log(`  tasks run again after their worker was away: ${reruns}; attempts lost by Go or Celery: ${losses}`);
  console.log(`  violations: ${listed(kinds)}`);
  for (const { kind, subject, text } of examples) console.log(`    ${kind}: ${subject}: ${text}`);
  for (const line of history.leftovers ?? []) console.log(`    left in ${line}`);
  // The instants in a violation mean little without these. A longer list is for --history.
  const isExplained = violations.length > 0 && history.faults.length <= 30;
  for (const { kind, victim = "Redis", from, to } of isExplained ? history.faults : [])
    console.log(`    fault: ${kind} of ${victim} from ${from} to ${to}`);
  keep(name, { violations, ...history });
  return Object.keys(kinds);
}

function topologyCase(name) {
  const wait = !(flags["no-wait"] && name === "sentinel");
  const run = async (scope) => {
    const result = await mixedLoad(scope, name, { ...options, wait });
    totals.faults += sum(result.faults);
    totals.occurrences += result.occurrences;
    return report(name, result).every((kind) => !wait && !NEVER_EXCUSED.includes(kind));
  };
  return [wait ? name : `${name} without waitForReplicas`, options.duration * 2 + 90_000, run];
}

function sabotageCase(name) {
  const run = async (scope) => {
    const kinds = report(name ?? "held-commits", await heldCommits(scope, name));
    return name ? kinds.includes(SABOTAGES[name].violation) : kinds.length === 0;
  };
  return [name ? `held commits without the ${name} check, which must be noticed` : "held commits", 60_000, run];
}

function chosenCases() {
  const topology = flags.topology ?? (flags["no-wait"] ? "sentinel" : undefined);
  const everywhere = Object.keys(TOPOLOGIES).map(topologyCase);
  const madeUp = ["made-up histories", 10_000, checkTheChecker];
  const chosen = flags["made-up"] ? [madeUp] : [];
  if (topology) chosen.push(...(topology === "all" ? everywhere : [topologyCase(topology)]));
  if (flags.sabotage) chosen.push(sabotageCase(flags.sabotage));
  if (flags.soak) chosen.push(["soak", options.duration + 60_000, (scope) => soak(scope, options)]);
  return chosen.length > 0
    ? chosen
    : [madeUp, ...everywhere, ...[undefined, ...Object.keys(SABOTAGES)].map(sabotageCase)];
}

console.log(`seed ${options.seed}`);
const cases = chosenCases();
if (cases.some(([title]) => title in GO_DIALECTS)) await setUpForeignWorkers();
let failed = 0;
for (const [title, limit, run] of cases) {
  console.log(title);
  const start = performance.now();
  const hasPassed = await scoped(limit, run).catch(({ message, log }) => {
    console.log(`  ${message}`);
    keep(title, { log });
  });
  if (!hasPassed) failed++;
  console.log(`  ${hasPassed ? "passed" : "FAILED"} in ${((performance.now() - start) / 1000).toFixed(1)} s`);
}
if (totals.occurrences > 0) console.log(`under load: ${totals.faults} faults, ${totals.occurrences} occurrences`);
// A case that was cut short may have left a wait behind.
process.stdout.write(`${cases.length - failed} passed, ${failed} failed\n`, () => process.exit(failed > 0 ? 1 : 0));
