// What `doctor` checks of a queue on Redis.
import { sleep } from "../../base/async.js";
import { quote } from "../../base/errors.js";
import { PROTOCOL_NAMES, protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import type { Connection } from "../../redis/connection.js";
import { sampleList, takesPushes, typesOf } from "../../redis/reading/lists.js";
import { checkEndpoint } from "../../redis/server-facts.js";
import { shareSlot } from "../../redis/slots.js";
import type { Check } from "../broker.js";
import { hasLiveWorker } from "./queues.js";

const BETWEEN_LOOKS = 150;

function isMessageOf(route: Route, text: string): boolean {
  const protocol = protocolOf(route.protocol);
  try {
    protocol.readDelivery(text, route);
    return true;
  } catch {
    return protocol.onRedis.isOwnMessage?.(text) ?? false;
  }
}

async function examineList(connection: Connection, route: Route, list: string): Promise<Check[]> {
  const { type, samples } = await sampleList(connection, list);
  if (!takesPushes(type))
    return [["failure", `the key ${quote(list)} holds a ${type}; delete or rename it, or configure another queue`]];
  const odd = samples.find((text) => !isMessageOf(route, text));
  if (odd === undefined) return [];
  const protocol = PROTOCOL_NAMES.find((other) => isMessageOf({ ...route, protocol: other }, odd));
  const cure = protocol
    ? `they look like ${protocol}, so set protocol: ${protocol}`
    : "find what pushes them, since they can harm a worker";
  return [["failure", `${quote(list)} holds messages that are not ${route.protocol}; ${cure}`]];
}

async function hasTrace(connection: Connection, route: Route): Promise<boolean> {
  const key = protocolOf(route.protocol).onRedis.readerTrace?.(route).key;
  return key !== undefined && (await typesOf(connection, [key]))[0] === "set";
}

/**
 * Whether any client waits for a message as this protocol's workers do. Redis does not say on which list. Undefined if
 * the server will not list its clients, or is only one of several.
 */
async function isAnyoneWaiting(connection: Connection, route: Route): Promise<boolean | undefined> {
  if (connection.hasSlots) return undefined;
  const command = protocolOf(route.protocol).onRedis.oldestEnd === "LEFT" ? "blpop" : "brpop";
  const waiter = new RegExp(` db=${connection.address.db} .* cmd=${command}\\b`);
  const look = (): Promise<boolean | undefined> =>
    connection
      .once((redis) => redis.client("LIST"))
      .then(
        (clients) => waiter.test(String(clients)),
        () => undefined,
      );
  const first = await look();
  // A worker may be between two waits.
  return first === false ? sleep(BETWEEN_LOOKS).then(look) : first;
}

/** For a queue that no Node worker reads. */
async function examineReaders(connection: Connection, route: Route): Promise<Check[]> {
  const [name, { onRedis, habits }] = [quote(route.queue), protocolOf(route.protocol)];
  const trace = onRedis.readerTrace?.(route);
  if (trace && !(await hasTrace(connection, route)))
    return [["warning", `no worker has read ${name}; ${trace.advice}`]];
  if (habits.hasOnlyNodeWorkers) return [];
  const checks: Check[] = [];
  for (const protocol of trace ? [] : PROTOCOL_NAMES)
    if (await hasTrace(connection, { ...route, protocol }))
      checks.push([
        "warning",
        `a ${protocol} worker has read ${name}, and cannot run ${route.protocol} messages; if it still does, set protocol: ${protocol} or give each its own queue`,
      ]);
  if ((await isAnyoneWaiting(connection, route)) === false)
    checks.push([
      "warning",
      `no ${route.protocol} worker is waiting for work on this Redis; unless they are all busy, start one for ${name}`,
    ]);
  return checks;
}

export async function examineQueue(connection: Connection, route: Route): Promise<Check[]> {
  const { onRedis } = protocolOf(route.protocol);
  const lists = onRedis.listsOf(route);
  // `doctor` checks the store's own Redis separately, so only a remote broker's endpoint is checked here.
  const warning = route.remote === undefined ? undefined : await checkEndpoint(connection);
  const checks: Check[] = warning ? [["warning", warning]] : [];
  if (connection.hasSlots && !lists.every((list) => shareSlot(list, lists[0] as string))) {
    const fault = `this Redis keeps its keys in slots, and the lists of ${quote(route.queue)} lie in several`;
    checks.push(["failure", [fault, onRedis.adviceOnSlots].filter(Boolean).join("; ")]);
  }
  for (const list of lists) checks.push(...(await examineList(connection, route, list)));
  return (await hasLiveWorker(connection, route)) ? checks : [...checks, ...(await examineReaders(connection, route))];
}
