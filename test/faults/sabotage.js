// Shows that the checker can fail: two directed races, run on a copy of the build whose commits lack a check.
import { cpSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { Carillon } from "../../dist/index.js";
import { COMMIT } from "../support/commits.js";
import { startSingle } from "../support/topologies.js";
import { check } from "./checker.js";
import { emptyHistory, readRuns } from "./history.js";
import { monitor } from "./monitor.js";
import { DIST, fleet, leaderOf } from "./processes.js";
import { ledgerAt } from "./queues.js";
import { scheduleOf } from "./schedules.js";

/** The line that each takes out of commit.lua, and the violation that has to follow. */
export const SABOTAGES = {
  fence: { line: /^.*not isLeader\(args\.fence\).*"deposed".*$/m, violation: "deposed-commit" },
  revision: {
    line: /^ *if revisionOf\(schedules\.get\(code\)\) ~= revision .*$/m,
    violation: "doubled",
  },
};

async function sabotagedCopy({ folder }, name) {
  const dist = join(folder, "dist");
  cpSync(DIST, dist, { recursive: true });
  cpSync(join(DIST, "../package.json"), join(folder, "package.json"));
  symlinkSync(realpathSync(join(DIST, "../node_modules")), join(folder, "node_modules"));
  const file = join(dist, "store/commit/commit.lua.js");
  const { default: source } = await import(pathToFileURL(file));
  if (!SABOTAGES[name].line.test(source)) throw new Error(`the ${name} check was not found in commit.lua`);
  writeFileSync(file, `export default ${JSON.stringify(source.replace(SABOTAGES[name].line, ""))};`);
  return dist;
}

/** Without `sabotage`, the same races run on the real build, which has to come through them. */
export async function heldCommits(scope, sabotage) {
  const history = emptyHistory();
  const { options, servers } = await startSingle(scope);
  await monitor(scope, servers, history);
  const dist = sabotage && (await sabotagedCopy(scope, sabotage));
  const make = fleet(scope, { ...options, lease: "1s" }, { servers, dist });
  const schedulers = [await make.scheduler(), await make.scheduler()];
  await Promise.all(schedulers.map((member) => member.start()));
  const app = await Carillon.connect(options);
  scope.onEnd(() => app.close());

  const steps = [{ label: "a", inputs: [], queue: ledgerAt(0) }];
  const plan = { code: "held", shape: "task", steps, every: 50, limit: 10_000 };
  const call = async (entry, act) => {
    const from = Date.now();
    history.calls.push({ code: plan.code, ...entry, from, reply: await act(), to: Date.now() });
  };
  const until = async (condition) => {
    while (!condition()) await sleep(5, undefined, scope);
  };
  const morePushes = async () => {
    const now = Date.now();
    await until(() => history.pushes.at(-1)?.due > now);
  };
  /** Holds a commit back until its occurrence has been sent by another, then delivers it. */
  const race = async (meanwhile) => {
    for (;;) {
      await morePushes();
      const leader = leaderOf(schedulers);
      const release = await leader?.proxy.hold(COMMIT, 1000);
      if (!release) continue;
      await meanwhile?.(leader);
      await morePushes();
      return release();
    }
  };

  const due = Date.now();
  history.plans.push(plan);
  await call({ kind: "register", version: 0, due }, () => app.schedule(scheduleOf(plan, 0, due)));
  // Within one term only the revision stops it. A term may end by chance, so this is tried several times.
  for (let round = 0; round < 3; round++) await race();
  // Only the fence stops a commit that arrives after its term, but before the next leader's first commit.
  for (let hasRaced = false; !hasRaced; ) {
    await morePushes();
    const leader = leaderOf(schedulers);
    const release = await leader?.proxy.hold(COMMIT, 1000);
    if (!release) continue;
    const successors = schedulers.find((member) => member !== leader).proxy.hold(COMMIT, 60_000);
    await leader.stop("SIGKILL");
    const releaseSuccessors = await successors;
    await release();
    await releaseSuccessors();
    hasRaced = true;
  }
  await morePushes();
  await call({ kind: "cancel" }, () => app.cancel(plan.code));
  history.runs = await readRuns(app, plan.code);
  // MONITOR's lines come on a link of their own, and may lag behind the replies.
  await until(() => history.ends.length >= history.runs.length);
  return { ...check(history), faults: { "late-commit": 4, "kill-scheduler": 1 }, history };
}
