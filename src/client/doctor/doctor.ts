// The checks behind `carillon doctor`: examines a set-up, and says how to fix each problem.
import { messageOf, quote } from "../../base/errors.js";
import { type Check, isBrokerRefusal } from "../../brokers/broker.js";
import { examineEndpoint } from "../../brokers/http/examine.js";
import { formatDuration, MINUTE } from "../../calendar/duration.js";
import type { Settings } from "../../config/settings.js";
import { topicsOf } from "../../policy/alerts.js";
import { PROTOCOL_NAMES, protocolOf } from "../../protocols/index.js";
import type { Address } from "../../redis/address.js";
import type { Connection } from "../../redis/connection.js";
import { ignoreForbidden } from "../../redis/errors.js";
import { checkEndpoint, readServerFacts, setupWarningsFor } from "../../redis/server-facts.js";
import { readLeadersTopics } from "../../store/alerts/tallies.js";
import { readStatus } from "../../store/status.js";
import type { Store } from "../../store/store.js";
import { targetText } from "../../workflow/definition.js";
import { recentFailures } from "../runs/failures.js";
import { checkTimings } from "./misleading-timings.js";
import { checkOtherQueues, checkQueue } from "./queue-checks.js";

const OVERDUE_AFTER = 5000;

export interface Finding {
  readonly topic: string;
  readonly level: "ok" | "warning" | "failure";
  readonly message: string;
}

async function checkAddress(connection: Connection): Promise<Check[]> {
  const warning = await checkEndpoint(connection);
  return warning ? [["warning", warning]] : [];
}

async function checkServer(store: Store): Promise<Check[]> {
  const connection = store.redis;
  const facts = await readServerFacts(connection);
  const advice = setupWarningsFor(facts).map(
    (message): Check => [message.includes("too old") ? "failure" : "warning", message],
  );
  const login = await checkAddress(connection);
  if (facts.version === undefined)
    return [["warning", "it refuses INFO, so check its version, appendonly and maxmemory-policy yourself"], ...login];
  return [["ok", `connected to Redis ${facts.version} at ${connection.address.label}`], ...advice, ...login];
}

async function checkLeader(store: Store): Promise<Check[]> {
  const { leader, next, now, due, setAside, pausedQueues = [] } = await readStatus(store.shards);
  const late = next ? now.getTime() - next.getTime() : 0;
  const checks: Check[] = [
    leader
      ? ["ok", `${leader.name} leads`]
      : ["failure", 'there is no leader, so nothing is sent; start "carillon serve"'],
  ];
  if (leader && late > MINUTE)
    checks.push([
      "warning",
      `${due} schedules are due, the oldest for ${formatDuration(late)}; look at the leader's log`,
    ]);
  for (const { queue, target, held, at } of pausedQueues) {
    const state = `has been paused for ${formatDuration(Math.floor((now.getTime() - at.getTime()) / 1000) * 1000)}, and holds ${held}`;
    checks.push([
      "warning",
      `the queue ${quote(queue)} of ${targetText(target)} ${state}; "carillon resume-queue" lets it go on`,
    ]);
  }
  // A queue that nobody takes from is left out here, since queue-checks.ts reports it.
  for (const { kind, name, reason } of setAside.filter(({ kind }) => kind !== "unattended").slice(0, 10))
    checks.push(
      kind === "workers"
        ? ["failure", `the workers of ${quote(name)} speak another protocol: ${reason}`]
        : kind === "target" || kind === "store" || kind === "alert"
          ? ["failure", reason]
          : ["warning", kind === "retention" ? reason : `the ${kind} ${quote(name)} is set aside: ${reason}`],
    );
  return checks;
}

async function checkParkedTasks(store: Store, settings: Settings): Promise<Check[]> {
  const { overdue = 0, periodic = 0 } = (await store.brokers.home.parkedTasks?.count(store.now - OVERDUE_AFTER)) ?? {};
  const checks: Check[] = [];
  if (overdue > 0) {
    const cure = settings.promoteDelayedTasks ? "look at the leader's log" : "set promote_delayed_tasks: true";
    checks.push(["warning", `${overdue} of the Go workers' delayed tasks are overdue; ${cure}`]);
  }
  if (periodic > 0)
    checks.push(["warning", `Vecna holds ${periodic} periodic tasks; see "carillon import vecna --dry-run"`]);
  return checks;
}

async function checkAlerts({ shards }: Store, { alerts }: Settings): Promise<Check[]> {
  const known = await Promise.all(shards.map(readLeadersTopics));
  const missing = topicsOf(alerts).filter(({ name }) => known.some((names) => names && !names.includes(name)));
  const cure = "give every scheduler the same alerts, also one inside a program, and restart it";
  return [...new Set(missing.map(({ rule }) => rule))].map((rule) => [
    "failure",
    `a leader lacks alerts[${rule}], so nobody is told; ${cure}`,
  ]);
}

/** Checks for problems that only show in use: the causes of recent failures, and forbidden channels. */
async function checkUse(store: Store): Promise<Check[]> {
  const checks: Check[] = [];
  const failures = await recentFailures(store);
  for (const protocol of PROTOCOL_NAMES.map(protocolOf)) {
    const failure = failures.find(({ error }) => protocol.adviceOnFailure?.(error));
    if (failure) checks.push(["warning", `${quote(failure.code)} ${protocol.adviceOnFailure?.(failure.error)}`]);
  }
  const mayListen = await store.redis
    .repeatable((redis) => redis.publish(store.shards[0].keys.presenceChannel("doctor"), ""))
    .then(() => true, ignoreForbidden);
  if (!mayListen)
    checks.push(["warning", "the ACL forbids Carillon's channels, so work is up to a second late; allow &carillon:*"]);
  return checks;
}

export async function diagnose(store: Store, settings: Settings): Promise<Finding[]> {
  const ping = async (address: Address): Promise<Check[]> => {
    const warnings = await checkAddress(store.connections.get(address));
    return [["ok", `connected to ${address.label}`], ...warnings];
  };
  const topics = new Map([
    ["Redis", checkServer(store)],
    ["leader", checkLeader(store)],
    ["use", checkUse(store)],
    ["queues", checkOtherQueues(store)],
    ["schedules", checkTimings(store)],
  ]);
  if (settings.alerts.length > 0) topics.set("alerts", checkAlerts(store, settings));
  if (settings.lock) topics.set("lock", ping(settings.lock));
  for (const [name, route] of settings.targets) {
    const [topic, backend] = [name ? `target ${name}` : "default target", settings.backends.get(name)];
    topics.set(topic, checkQueue(store, route));
    const endpoint = settings.endpoints.get(name);
    if (endpoint) topics.set(`${topic}'s URL`, examineEndpoint(endpoint, settings.redisTimeout));
    if (backend) topics.set(`${topic}'s backend`, ping(backend));
  }
  if ([...settings.targets.values()].some(({ protocol }) => protocolOf(protocol).habits.parksDelayedTasks))
    topics.set("Go workers", checkParkedTasks(store, settings));
  const findings = [...topics].map(async ([topic, check]) => {
    const checks = await check.catch((error: unknown): Check[] => [
      ["failure", messageOf(error) + (isBrokerRefusal(error) ? "" : "; check its URL and that it is running")],
    ]);
    return checks.map(([level, message]) => ({ topic, level, message }));
  });
  return (await Promise.all(findings)).flat();
}
