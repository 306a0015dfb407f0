// What `doctor` checks of the queues: who takes from each, and who else feeds it.
import { sleep } from "../../base/async.js";
import { quote } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import type { Broker, Check, QueueLook } from "../../brokers/broker.js";
import { queueIdOf } from "../../brokers/index.js";
import { isoText } from "../../calendar/instant.js";
import { PROTOCOL_NAMES, protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { hasStepsOut, standsStill } from "../../store/queues/attendance.js";
import { readFeeders } from "../../store/queues/feeders.js";
import { readUsedQueues } from "../../store/runs/summaries.js";
import type { Store } from "../../store/store.js";

const DEEP_QUEUE = 10_000;
/** An idle worker asks for work at least this often. */
const BETWEEN_LOOKS = 1500;
const QUEUES_AT_A_TIME = 100;

async function checkTakers(store: Store, { queues }: Broker, route: Route, first: QueueLook): Promise<Check[]> {
  // An HTTP target's steps are taken by the leader, and `checkLeader` reports when there is no leader.
  if (protocolOf(route.protocol).habits.isCalledByLeader) return [];
  const isUnclear = first.isRead === undefined && first.depth > 0;
  const look = (isUnclear && (await sleep(BETWEEN_LOOKS).then(() => queues?.look(route)))) || first;
  const [name, waiting] = [quote(route.queue), `which has ${look.depth} waiting`];
  if (!standsStill(first, look)) return [];
  if (look.isRead === false) return [["failure", `no worker reads ${name}, ${waiting}; start one`]];
  return (await hasStepsOut(store, route))
    ? [["warning", `nothing is being taken from ${name}, ${waiting}; its workers are all busy, or have died`]]
    : [["failure", `nobody takes from ${name}, ${waiting}; start a worker, or check its queue and protocol`]];
}

/** The routes on which a Node worker would be, if it had been started with another protocol than this route's. */
function nearMisses({ options }: Store, { queue, remote, protocol: own }: Route): Route[] {
  const known = new Set([...options.targets.values()].map(queueIdOf));
  const routes = PROTOCOL_NAMES.flatMap((protocol) => {
    const { defaultQueue, habits } = protocolOf(protocol);
    const namespace = habits.hasOnlyNodeWorkers && options.namespace !== "default" ? options.namespace : undefined;
    const names = habits.isCalledByLeader || protocol === own ? [] : [queue, defaultQueue];
    return names.map((name) => ({ protocol, queue: name, remote, namespace }));
  });
  return [...new Map(routes.map((route) => [queueIdOf(route), route]))].flatMap(([id, route]) =>
    known.has(id) ? [] : route,
  );
}

async function checkProtocols(store: Store, { nodeWorkers }: Broker, route: Route, look: QueueLook): Promise<Check[]> {
  const strangerOn = async (place: Route): Promise<string | undefined> =>
    (await nodeWorkers?.describe(place))?.workers.find(
      ({ protocol = route.protocol, leaseEndsAt }) => protocol !== route.protocol && leaseEndsAt.getTime() > store.now,
    )?.protocol;
  const cure = "give the worker and the scheduler the same protocol";
  const stranger = await strangerOn(route);
  if (stranger)
    return [
      ["failure", `a worker reads ${quote(route.queue)} as ${stranger}, and it is sent ${route.protocol}; ${cure}`],
    ];
  if (look.isRead || look.depth === 0 || protocolOf(route.protocol).habits.isCalledByLeader) return [];
  for (const place of nearMisses(store, route)) {
    const protocol = await strangerOn(place);
    if (protocol)
      return [
        [
          "warning",
          `a ${protocol} worker waits on ${quote(place.queue)}, where no ${route.protocol} step arrives; if it is meant for ${quote(route.queue)}, ${cure}`,
        ],
      ];
  }
  return [];
}

/** A target's own queue counts as fed by this installation even before its first step. */
async function checkFeeders(store: Store, route: Route, isTargets: boolean): Promise<Check[]> {
  const feeders = await readFeeders(store, route);
  if (!isTargets && !feeders.some(({ isOwn }) => isOwn)) return [];
  return feeders
    .filter(({ isOwn }) => !isOwn)
    .map(({ namespace, at }) => {
      const who = namespace === store.options.namespace ? "another store" : `the namespace ${quote(namespace)}`;
      const risk = "a namespace does not part these queues, so the workers of each run the other's tasks";
      return [
        "warning",
        `${who} also feeds ${quote(route.queue)}, last at ${isoText(at)}; ${risk}; give each its own queue`,
      ];
    });
}

/** For a target's own queue. */
export async function checkQueue(store: Store, route: Route): Promise<Check[]> {
  const broker = store.brokers.get(route);
  const faults = await broker.examine(route);
  // If `examine` has reported an unusable key, looking at the queue may fail too, and that adds nothing.
  const look = await broker.queues
    ?.look(route)
    .catch((error: unknown) => (faults.length > 0 ? undefined : Promise.reject(error)));
  if (!look) return faults.length > 0 ? faults : [["ok", `connected to ${broker.label}`]];
  const ofUse = await Promise.all([
    checkTakers(store, broker, route, look),
    checkProtocols(store, broker, route, look),
    checkFeeders(store, route, true),
  ]);
  const checks = [...faults, ...ofUse.flat()];
  const summary = `${quote(route.queue)} (${route.protocol}) has ${look.depth} waiting`;
  if (look.depth >= DEEP_QUEUE) return [...checks, ["warning", `${summary}; check that its workers keep up`]];
  return checks.length > 0 ? checks : [["ok", summary]];
}

/** For the queues that tasks have named. Only problems are reported. */
export async function checkOtherQueues(store: Store): Promise<Check[]> {
  const { targets } = store.options;
  // A route stays listed after its target's protocol has changed. Such a route does not show which protocol the workers
  // should have.
  const used = (await readUsedQueues(store.shards))
    .map(([target, route]) => ({ route, isCurrent: targets.get(target)?.protocol === route.protocol }))
    .sort((one, other) => Number(one.isCurrent) - Number(other.isCurrent));
  const routes = new Map(used.map((one) => [queueIdOf(one.route), one]));
  for (const route of targets.values()) routes.delete(queueIdOf(route));
  const check = async ({ route, isCurrent }: (typeof used)[number]): Promise<Check[]> => {
    const broker = store.brokers.find(route);
    // The check of the target reports a broker that fails.
    const look = await broker?.queues?.look(route).catch(() => undefined);
    if (!broker || !look) return [];
    const onProtocols = isCurrent ? checkProtocols(store, broker, route, look) : [];
    return (
      await Promise.all([checkTakers(store, broker, route, look), onProtocols, checkFeeders(store, route, false)])
    ).flat();
  };
  const checks: Check[] = [];
  for (const some of chunks([...routes.values()], QUEUES_AT_A_TIME))
    checks.push(...(await Promise.all(some.map(check))).flat());
  return checks;
}
