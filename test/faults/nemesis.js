// Injects the faults. They overlap, but no process suffers two at a time, and nor does Redis.

import { setTimeout as sleep } from "node:timers/promises";
import { COMMIT } from "../support/commits.js";
import { until } from "../support/wait.js";
import { without } from "./history.js";
import { leaderOf } from "./processes.js";
import { ledgerAt, WORK } from "./queues.js";
import { seeded } from "./random.js";

const FILL = "fill-redis";

/** Each kind is `[choose, inflict]`. `choose` lists victims, best first. `inflict` gives false if it found no chance. */
function processFaults({ schedulers, workers, foreign, client, history }, random) {
  const leaderFirst = () => {
    const leader = random.chance(0.75) && leaderOf(schedulers);
    return [...(leader ? [leader] : []), ...random.shuffled(schedulers)];
  };
  const anyWorker = () => random.shuffled(workers);
  const anyForeign = () => random.shuffled(foreign);
  const away = (member, begin, end) =>
    without(history, [member], async () => {
      const begun = begin();
      // On either side of the lease, which is 1 s for a scheduler and 2 s for a worker.
      await sleep(random.between(200, member.role === "worker" ? 3000 : 2000));
      end(begun);
    });
  // A busy Redis may give a message to a dead worker's link. It has seen that link close once the next start is at work.
  const kill = (member) => without(history, [member], () => member.stop("SIGKILL").then(() => member.start()));
  const stall = (member) => away(member, member.proxy.stall, (resume) => resume());
  const freeze = (member) =>
    away(
      member,
      () => member.signal("SIGSTOP"),
      () => member.signal("SIGCONT"),
    );
  const anyone = () => random.pick([leaderFirst, anyWorker, () => [client]])();
  return {
    "kill-scheduler": [leaderFirst, kill],
    "freeze-scheduler": [leaderFirst, freeze],
    "kill-worker": [anyWorker, kill],
    "freeze-worker": [anyWorker, freeze],
    "stall-link": [anyone, stall],
    "drop-reply": [
      anyone,
      async ({ proxy, ledAt }) => (await proxy.dropReplyTo(ledAt ? COMMIT : /evalsha/i, 1000)) === true,
    ],
    "late-commit": [
      () => [leaderOf(schedulers)],
      async ({ proxy }) => {
        const release = await proxy.hold(COMMIT, 1000);
        if (release) sleep(random.between(0, 2000)).then(release);
        return release !== undefined;
      },
    ],
    "skew-clock": [leaderFirst, (member) => member.skew(random.pick([-1, 1]) * random.pick([700, 60_000, 86_400_000]))],
    ...(foreign.length > 0 && {
      "kill-foreign-worker": [anyForeign, kill],
      "hold-foreign-worker": [anyForeign, (member) => random.pick([freeze, stall])(member)],
    }),
  };
}

function redisFaults({ topology, far, servers, foreign, history, readJournal, shards = 1 }, random, start) {
  // A Go or Celery worker loses what it holds when it cannot write, where a Node worker keeps trying.
  const usersOf = (struck) => foreign.filter(({ server }) => struck.includes(server));
  // Redis is left in peace for longer than it was out, or the backlog would only grow. A short run still gets two.
  let [outages, calmUntil] = [0, 0];
  const unlessCalm = () => (Date.now() < calmUntil ? [] : [topology]);
  const outage = (act) => [
    unlessCalm,
    async () => {
      const from = Date.now();
      await act();
      calmUntil = Date.now() + (outages++ === 0 ? 500 : 1000 + (Date.now() - from) * 1.5);
    },
  ];
  const restart = async (server) => {
    await without(history, usersOf([server]), () => server.restart());
    while (topology.moveSlot && !(await server.redis.cluster("INFO")).includes("cluster_state:ok")) await sleep(50);
  };
  // A replica that is syncing refuses the command until it has loaded its data.
  const unlessLoading = (error) => (error.message.startsWith("LOADING") ? false : Promise.reject(error));
  const flush = () => Promise.all(servers.map(({ redis }) => until(() => redis.script("FLUSH").catch(unlessLoading))));
  const fill = async () => {
    // The first lasts until Carillon's own Redis has refused a registration, so that every case has one.
    const isFirst = !history.faults.some(({ kind }) => kind === FILL);
    const full = far && !isFirst ? random.pick([topology, far]).servers : topology.servers;
    const limit = (bytes) => Promise.all(full.map(({ redis }) => redis.config("SET", "maxmemory", bytes)));
    await without(history, usersOf(full), async () => {
      await limit(1);
      await sleep(random.between(200, isFirst ? 400 : 1500));
      const latest = Date.now() + 5000;
      for (; isFirst && history.refusals.length === 0 && Date.now() < latest; readJournal()) await sleep(20);
      await limit(0);
    });
  };
  const faults = { "flush-scripts": [() => [servers], flush], [FILL]: [unlessCalm, fill] };
  if (topology.failOver) {
    faults["kill-primary"] = outage(() => topology.failOver({ kill: true }));
    faults["fail-over"] = outage(() => topology.failOver({ linger: random.between(0, 600) }));
  } else faults["restart-redis"] = outage(() => restart(random.pick(servers)));
  if (topology.moveSlot) {
    const move = async (tag) => {
      const slot = await topology.redis.cluster("KEYSLOT", tag);
      const keys = await (await topology.ownerOf(slot)).redis.cluster("COUNTKEYSINSLOT", slot);
      // In a few stretches, so that calls arrive while the keys are on both sides.
      await topology.moveSlot(slot, { batch: Math.ceil((keys + 1) / 5), meanwhile: () => sleep(40) });
    };
    faults["move-slots"] = outage(async () => {
      await move(`default:${random.between(0, shards - 1)}`);
      await move(random.pick([WORK, WORK, ledgerAt(Date.now() - start)]));
    });
  }
  return faults;
}

/** Begins a fault every `faultEvery` ms, each kind in its turn. Resolves to counts by kind once all have healed. */
export async function wreak({ signal, fail, log }, world, { seed, duration, faultEvery }) {
  const random = seeded(seed ^ 0x5bd1e995);
  const start = Date.now();
  const [ofProcesses, ofRedis] = [processFaults(world, random), redisFaults(world, random, start)];
  const faults = { ...ofProcesses, ...ofRedis };
  const counts = Object.fromEntries(Object.keys(faults).map((kind) => [kind, 0]));
  const busy = new Map();
  // Redis's faults have to wait for each other, so in the first round they go first, or a short run would lack some.
  let deck = [...new Set([FILL, ...[ofRedis, ofProcesses].flatMap((kinds) => random.shuffled(Object.keys(kinds)))])];
  const draw = () => {
    for (const kind of deck) {
      const victim = faults[kind][0]().find((candidate) => candidate && !busy.has(candidate));
      if (victim) return [kind, victim];
    }
  };
  for (let next = faultEvery; next <= duration; next += faultEvery) {
    await sleep(Math.max(0, start + next - Date.now()), undefined, { signal });
    let drawn = draw();
    if (!drawn) {
      deck = [...new Set([...deck, ...random.shuffled(Object.keys(faults))])];
      drawn = draw();
    }
    if (!drawn) continue;
    const [kind, victim] = drawn;
    deck = deck.filter((other) => other !== kind);
    const inflict = async () => {
      const fault = { kind, victim: victim.id, from: Date.now() };
      log.push(`fault ${JSON.stringify(fault)}`);
      if ((await faults[kind][1](victim)) !== false) {
        counts[kind]++;
        world.history.faults.push({ ...fault, to: Date.now() });
      }
      busy.delete(victim);
    };
    busy.set(victim, inflict().catch(fail));
  }
  await Promise.all(busy.values());
  return counts;
}
