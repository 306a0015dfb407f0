// One case: a topology under the seeded load and the faults, then left to catch up, then judged.
import { setTimeout as sleep } from "node:timers/promises";
import { Carillon } from "../../dist/index.js";
import { startCluster, startSentinel, startSingle } from "../support/topologies.js";
import { check, emptyHistory } from "./checker.js";
import { follow } from "./journal.js";
import { leftovers } from "./leftovers.js";
import { monitor } from "./monitor.js";
import { wreak } from "./nemesis.js";
import { FAR_WORK, isLedger, readMessage, WORK } from "./plans.js";
import { fleet } from "./processes.js";

export const TOPOLOGIES = { single: startSingle, sentinel: startSentinel, cluster: startCluster, remote: startSingle };
/** What is still missing after this long without any progress is lost. An unplanned failover stops it for 10 s. */
const PATIENCE = 25_000;

async function build(scope, name, { wait }) {
  const options = { ...scope, args: ["--appendfsync", "always"] };
  const topology = await TOPOLOGIES[name](options);
  const far = name === "remote" ? await startSingle(options) : undefined;
  const settings = {
    ...topology.options,
    redis: { ...topology.options.redis, readTimeout: "1500ms" },
    defaultQueue: WORK,
    lease: "1s",
    ...(name === "sentinel" && wait && { waitForReplicas: 1 }),
    ...(name === "cluster" && { shards: 3 }),
    ...(far && { targets: { far: { broker: far.url, protocol: "vecna", queue: FAR_WORK } } }),
  };
  return { topology, far, settings, shards: settings.shards, servers: [...topology.servers, ...(far?.servers ?? [])] };
}

/** Sentinels may fail over unasked, so what they do belongs in the log. */
async function overhear({ onEnd, log }, sentinels) {
  for (const { redis, port } of sentinels) {
    const listener = redis.duplicate().on("error", () => {});
    onEnd(() => listener.disconnect());
    listener.on("pmessage", (_, event, text) =>
      log.push(`sentinel ${port} ${new Date().toISOString()} ${event} ${text}`),
    );
    await listener.psubscribe("*");
  }
}

async function readLedgers({ topology, far, history }) {
  const steps = history.plans.flatMap((plan) => plan.steps).filter(({ queue }) => isLedger(queue));
  const lists = [...new Map(steps.map(({ queue, target }) => [queue, target]))].map(async ([queue, target]) => {
    const messages = await (target ? far : topology).redis.lrange(queue, 0, -1);
    return messages.map((text) => ({ ...readMessage(text), queue }));
  });
  return (await Promise.all(lists)).flat();
}

/** Of these codes, those with a run that has not succeeded. */
async function unfinishedAmong(app, codes) {
  const unfinished = [];
  for (let first = 0; first < codes.length; first += 100) {
    const look = async (code) => {
      const runs = await app.runs(code).catch((error) => [{ state: `unreadable (${error.message})` }]);
      const run = runs.find(({ state }) => state !== "SUCCESS");
      if (run) unfinished.push({ code, state: run.state });
    };
    await Promise.all(codes.slice(first, first + 100).map(look));
  }
  return unfinished;
}

/** Repeats `measure` until it gives 0, or has not changed for a while. */
async function whileProgressing({ signal }, patience, measure) {
  for (let last, changedAt = Date.now(); Date.now() - changedAt < patience; ) {
    const began = Date.now();
    const left = await measure();
    if (left === 0) return;
    if (left !== last) [last, changedAt] = [left, Date.now()];
    // Measuring a long history holds up the proxies, and a worker salvages only while its heartbeats are unbroken.
    await sleep(Math.min(5000, 250 + 8 * (Date.now() - began)), undefined, { signal });
  }
}

async function catchUp(scope, world, readJournal, patience) {
  const { history, settings } = world;
  const read = async () => {
    // The ledgers first: a step that is on one has its predecessors in the journal by then.
    history.kept = await readLedgers(world);
    readJournal();
  };
  readJournal();
  await whileProgressing(scope, patience, async () => {
    await read();
    return check(history).violations.filter(({ kind }) => kind === "lost").length;
  });
  const quiet = () => {};
  const app = await Carillon.connect({ ...settings, logger: { debug: quiet, info: quiet, warn: quiet, error: quiet } });
  scope.onEnd(() => app.close());
  const ends = ({ cancelAfter, steps }) => cancelAfter === undefined && !isLedger(steps.at(-1).queue);
  let codes = history.plans.filter(ends).map(({ code }) => code);
  await whileProgressing(scope, patience, async () => {
    history.unfinished = await unfinishedAmong(app, codes);
    codes = history.unfinished.map(({ code }) => code);
    return codes.length;
  });
  await read();
}

export async function mixedLoad(scope, name, options) {
  const history = { ...emptyHistory(), log: scope.log };
  const readJournal = follow(scope, history);
  const world = { ...(await build(scope, name, options)), history };
  await monitor(scope, world.servers, history, { hasFailover: name === "sentinel" });
  await overhear(scope, world.topology.sentinels ?? []);
  const make = fleet(scope, world.settings, world);
  const { seed, duration, rate } = options;
  world.schedulers = await Promise.all([1, 2, 3].map(make.scheduler));
  world.workers = await Promise.all([undefined, undefined, ...(world.far ? ["far", "far"] : [])].map(make.worker));
  world.client = await make.client({ seed, duration, rate, hasFar: name === "remote" });
  await Promise.all([...world.schedulers, ...world.workers].map((member) => member.start()));

  const loaded = world.client.start();
  for (; history.calls.length === 0; readJournal()) await sleep(20, undefined, scope);
  const [faults] = await Promise.all([wreak(scope, world, options), loaded]);
  scope.log.push(`the load is over and every fault has healed at ${new Date().toISOString()}`);
  await catchUp(scope, world, readJournal, options.wait ? PATIENCE : PATIENCE / 5);
  const verdict = check(history);
  if (verdict.violations.length > 0) history.leftovers = await leftovers(world.servers);
  return { ...verdict, faults, history };
}
