// Pushes an outbox's messages to their list. The last entry's id is kept beside the queue, so a repeat pushes nothing.
import { protocolOf } from "../../protocols/index.js";
import { type Address, shareServer } from "../../redis/address.js";
import type { Connection } from "../../redis/connection.js";
import type { Shipment } from "../broker.js";
import { keysOfQueue, queueScript } from "./keys.js";
import sendLua from "./send.lua.js";

const SEND = queueScript(sendLua, {
  list: "key",
  outbox: "text",
  push: "text?",
  isSameServer: "flag",
  entries: [{ id: "text", epoch: "text", message: "text" }],
}).returning<string[]>();

function offer(
  connection: Connection,
  shipment: Shipment,
  push: string | undefined,
  isSameServer: boolean,
): Promise<string[]> {
  const { outbox, route, destination: list, entries } = shipment;
  const args = { base: keysOfQueue(route).base, list, outbox, push, isSameServer, entries };
  return connection.durably(list, (redis) => SEND.run(redis, args));
}

/** `store` is the Redis that holds the outbox. */
export async function pushShipment(connection: Connection, shipment: Shipment, store: Address): Promise<void> {
  const {
    route,
    replyTo,
    entries: [first],
  } = shipment;
  const { onRedis } = protocolOf(route.protocol);
  // Only messages written by the first release need a binding for their receipts (see
  // src/protocols/celery/receipts.ts). Entries come oldest first, so only the first has to be checked.
  const binding = first && onRedis.bindingFor?.(first.message, route, replyTo);
  if (binding) await connection.once((redis) => redis.sadd(...binding));
  await offer(connection, shipment, onRedis.push, shareServer(connection.address, store));
}

/** Pushes nothing. Resolves to the ids of the entries that have been called off, which then count as taken back. */
export function dropMarked(connection: Connection, shipment: Shipment): Promise<string[]> {
  return offer(connection, shipment, undefined, false);
}
