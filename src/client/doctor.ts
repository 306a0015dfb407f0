// Looks over a set-up, and says what to do about whatever is wrong.

import { hasCode, messageOf, quote } from "../base/errors.js";
import { formatDuration, MINUTE } from "../calendar/duration.js";
import type { Settings } from "../config/settings.js";
import { NO_REASON } from "../protocols/celery/receipts.js";
import { bindingKey } from "../protocols/celery/wire.js";
import { protocolOf } from "../protocols/index.js";
import { PROTOCOL_NAMES, type Route } from "../protocols/protocol.js";
import { type Address, warningOn } from "../redis/address.js";
import type { Connection } from "../redis/connection.js";
import { unlessForbidden } from "../redis/errors.js";
import { adviceOn } from "../scheduler/server-advice.js";
import { KEYS_IN_MANY_SLOTS, queueKeys, shareSlot } from "../store/keys.js";
import { sampleList } from "../store/list-pages.js";
import { readFailures } from "../store/overview.js";
import { countGoBacklog, readServerFacts, readStatus, takesPushes, typesOf } from "../store/status.js";
import type { Store } from "../store/store.js";

const DEEP_QUEUE = 10_000;

export interface Finding {
  readonly topic: string;
  readonly level: "ok" | "warning" | "failure";
  readonly message: string;
}

type Verdict = [level: Finding["level"], message: string];

/** Rejects if it is one node of a Cluster, which would serve only some of the keys. */
async function checkEndpoint(connection: Connection): Promise<Verdict[]> {
  const { address } = connection;
  await connection.repeatable((redis) => redis.ping());
  if (connection.hasSlots && !address.isCluster) await typesOf(connection, KEYS_IN_MANY_SLOTS);
  const warning = warningOn(address);
  return warning ? [["warning", warning]] : [];
}

async function checkServer(store: Store): Promise<Verdict[]> {
  const connection = store.broker;
  const facts = await readServerFacts(connection);
  const advice = adviceOn(facts).map(
    (message): Verdict => [message.includes("too old") ? "failure" : "warning", message],
  );
  const login = await checkEndpoint(connection);
  if (facts.version === undefined)
    return [["warning", "it refuses INFO, so check its version, appendonly and maxmemory-policy yourself"], ...login];
  return [["ok", `connected to Redis ${facts.version} at ${connection.address.label}`], ...advice, ...login];
}

async function checkLeader(store: Store): Promise<Verdict[]> {
  const { leader, next, now, due, setAside } = await readStatus(store.shards);
  const late = next ? now.getTime() - next.getTime() : 0;
  const verdicts: Verdict[] = [
    leader
      ? ["ok", `${leader.name} leads`]
      : ["failure", 'there is no leader, so nothing is sent; start "carillon serve"'],
  ];
  if (leader && late > MINUTE)
    verdicts.push([
      "warning",
      `${due} schedules are due, the oldest for ${formatDuration(late)}; look at the leader's log`,
    ]);
  for (const { kind, name, reason } of setAside.slice(0, 10))
    verdicts.push(
      kind === "workers"
        ? ["failure", `the workers of ${quote(name)} speak another protocol: ${reason}`]
        : kind === "target" || kind === "store"
          ? ["failure", reason]
          : ["warning", `the ${kind} ${quote(name)} is set aside: ${reason}`],
    );
  return verdicts;
}

function reads(route: Route, text: string): boolean {
  try {
    protocolOf(route.protocol).readDelivery(text, route);
    return true;
  } catch {
    // A Celery message in another serializer is still a Celery message.
    return route.protocol === "celery" && text.includes('"delivery_tag"');
  }
}

async function checkQueue(store: Store, route: Route): Promise<Verdict[]> {
  const [connection, lists] = [store.reach(route), protocolOf(route.protocol).listsOf(route)];
  const verdicts = route.remote === undefined ? [] : await checkEndpoint(connection);
  if (connection.hasSlots && !lists.every((list) => shareSlot(list, lists[0] as string)))
    verdicts.push([
      "failure",
      `this Redis keeps its keys in slots, and the lists of ${quote(route.queue)} lie in several; set celery.key_prefix, and the workers' global_keyprefix, to a hash tag such as "{celery}"`,
    ]);
  let depth = 0;
  for (const list of lists) {
    const { type, length, samples } = await sampleList(connection, list);
    depth += length;
    if (!takesPushes(type))
      verdicts.push([
        "failure",
        `the key ${quote(list)} holds a ${type}; delete or rename it, or configure another queue`,
      ]);
    const odd = samples.find((text) => !reads(route, text));
    if (odd === undefined) continue;
    const protocol = PROTOCOL_NAMES.find((other) => reads({ ...route, protocol: other }, odd));
    const cure = protocol
      ? `they look like ${protocol}, so set protocol: ${protocol}`
      : "find what pushes them, since they can harm a worker";
    verdicts.push(["failure", `${quote(list)} holds messages that are not ${route.protocol}; ${cure}`]);
  }
  // A Celery worker leaves a binding for each queue that it has read, and a Node worker a lease.
  const traces = [bindingKey(route), queueKeys(protocolOf(route.protocol).listOf(route, {})).workers];
  if (route.protocol === "celery" && (await typesOf(connection, traces)).every((type) => type === "none")) {
    verdicts.push([
      "warning",
      `no worker has read ${quote(route.queue)}; start one, or check the queue's name and celery.key_prefix`,
    ]);
  }
  const summary = `${quote(route.queue)} (${route.protocol}) has ${depth} waiting`;
  if (depth >= DEEP_QUEUE) return [...verdicts, ["warning", `${summary}; check that its workers are running`]];
  return verdicts.length > 0 ? verdicts : [["ok", summary]];
}

async function checkGoBacklog(store: Store, settings: Settings): Promise<Verdict[]> {
  const { overdue, periodic } = await countGoBacklog(store.shards[0], settings.goKeys);
  const verdicts: Verdict[] = [];
  if (overdue > 0) {
    const cure = settings.promoteDelayedTasks ? "look at the leader's log" : "set promote_delayed_tasks: true";
    verdicts.push(["warning", `${overdue} of the Go workers' delayed tasks are overdue; ${cure}`]);
  }
  if (periodic > 0)
    verdicts.push(["warning", `Vecna holds ${periodic} periodic tasks; see "carillon import vecna --dry-run"`]);
  return verdicts;
}

/** What only the use of a set-up shows. */
async function checkUse(store: Store): Promise<Verdict[]> {
  const verdicts: Verdict[] = [];
  const failures = (await Promise.all(store.shards.map(readFailures))).flat();
  const { code } = failures.find(({ error }) => error === NO_REASON) ?? {};
  if (code !== undefined)
    verdicts.push([
      "warning",
      `${quote(code)} has failed on Celery with no reason in the result backend; if the app's is Redis, give its URL and database as result_backend`,
    ]);
  const mayListen = await store.broker
    .repeatable((redis) => redis.publish(store.shards[0].keys.presenceChannel("doctor"), ""))
    .then(() => true, unlessForbidden);
  if (!mayListen)
    verdicts.push([
      "warning",
      "the ACL forbids Carillon's channels, so work is up to a second late; allow &carillon:*",
    ]);
  return verdicts;
}

export async function diagnose(store: Store, settings: Settings): Promise<Finding[]> {
  const ping = async (address: Address): Promise<Verdict[]> => {
    const warnings = await checkEndpoint(store.connectionTo(address));
    return [["ok", `connected to ${address.label}`], ...warnings];
  };
  const checks = new Map([
    ["Redis", checkServer(store)],
    ["leader", checkLeader(store)],
    ["use", checkUse(store)],
  ]);
  if (settings.lock) checks.set("lock", ping(settings.lock));
  for (const [name, route] of settings.targets) {
    const [topic, backend] = [name ? `target ${name}` : "default target", settings.backends.get(name)];
    checks.set(topic, checkQueue(store, route));
    if (backend) checks.set(`${topic}'s backend`, ping(backend));
  }
  if ([...settings.targets.values()].some(({ protocol }) => protocol !== "celery"))
    checks.set("Go workers", checkGoBacklog(store, settings));
  const findings = [...checks].map(async ([topic, check]) => {
    const verdicts = await check.catch((error: unknown): Verdict[] => [
      ["failure", messageOf(error) + (hasCode(error, "REDIS_REFUSED") ? "" : "; check its URL and that it is running")],
    ]);
    return verdicts.map(([level, message]) => ({ topic, level, message }));
  });
  return (await Promise.all(findings)).flat();
}
