// What `doctor` checks of a queue on Redis.
import { quote } from "../../base/errors.js";
import { PROTOCOL_NAMES, protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import type { Connection } from "../../redis/connection.js";
import { sampleList, takesPushes, typesOf } from "../../redis/reading/lists.js";
import { checkEndpoint } from "../../redis/server-facts.js";
import { shareSlot } from "../../redis/slots.js";
import type { Check } from "../broker.js";
import { keysOfQueue } from "./keys.js";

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
  // A queue counts as read if it has the key that the protocol's own workers leave, or a Node worker's lease.
  const trace = onRedis.readerTrace?.(route);
  if (
    trace &&
    (await typesOf(connection, [trace.key ?? [], keysOfQueue(route).workers].flat())).every((type) => type === "none")
  )
    checks.push(["warning", `no worker has read ${quote(route.queue)}; ${trace.advice}`]);
  return checks;
}
