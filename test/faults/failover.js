// Measures how long work stops when the leader of two schedulers is killed, frozen or stopped, at the default lease.
import { setTimeout as sleep } from "node:timers/promises";
import { Carillon } from "../../dist/index.js";
import { startSingle } from "../support/topologies.js";
import { readFlags, wholeNumber } from "./flags.js";
import { emptyHistory } from "./history.js";
import { monitor } from "./monitor.js";
import { fleet, leaderOf } from "./processes.js";
import { ledgerAt } from "./queues.js";
import { seeded } from "./random.js";
import { scheduleOf } from "./schedules.js";
import { scoped } from "./scope.js";

const USAGE = "Usage: node test/faults/failover.js [--rounds <number of each kind, default 20>]";
const SIGNALS = { killed: "SIGKILL", frozen: "SIGSTOP", stopped: "SIGTERM" };
const { rounds = 20 } = readFlags(USAGE, { rounds: wholeNumber(1) });

await scoped(60_000 + rounds * 45_000, async (scope) => {
  const history = emptyHistory();
  const { options, servers } = await startSingle(scope);
  await monitor(scope, servers, history);
  const make = fleet(scope, options);
  const schedulers = [await make.scheduler(), await make.scheduler()];
  await Promise.all(schedulers.map((member) => member.start()));
  const app = await Carillon.connect(options);
  scope.onEnd(() => app.close());
  const plan = { code: "tick", shape: "task", steps: [{ label: "a", queue: ledgerAt(0) }], every: 10 };
  await app.schedule(scheduleOf(plan, 0, Date.now()));
  const random = seeded(1);
  const until = async (condition) => {
    while (!condition()) await sleep(5, undefined, scope);
    return condition();
  };

  /** The longest time between two pushes, by Redis's clock, from the signal until the standby is at work. */
  async function gapAfter(signal) {
    // The lease is renewed every second, and the signal should come at any point of that cycle.
    await sleep(random.between(200, 1200));
    const leader = await until(() => history.pushes.length > 0 && leaderOf(schedulers));
    history.pushes.splice(0, history.pushes.length - 1);
    history.terms.length = 0;
    if (signal === "SIGSTOP") leader.signal(signal);
    else await leader.stop(signal);
    const begun = await until(() => history.terms.find(({ kind }) => kind === "begin"));
    await until(() => history.pushes.at(-1).at > begun.at);
    const gap = Math.max(...history.pushes.slice(1).map(({ at }, index) => at - history.pushes[index].at));
    await leader.stop("SIGKILL");
    await leader.start();
    return gap;
  }

  for (const [name, signal] of Object.entries(SIGNALS)) {
    const gaps = [];
    while (gaps.length < rounds) gaps.push(await gapAfter(signal));
    gaps.sort((a, b) => a - b);
    const median = Math.round((gaps[(rounds - 1) >> 1] + gaps[rounds >> 1]) / 2);
    console.log(`leader ${name}: median ${median} ms, worst ${gaps.at(-1)} ms, of ${rounds} rounds`);
  }
});
