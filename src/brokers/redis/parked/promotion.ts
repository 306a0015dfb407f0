// Moves what is due from the Go workers' own set of delayed tasks to its queues.

import { randomId } from "../../../base/ids.js";
import { isObject } from "../../../base/json.js";
import { chunks } from "../../../base/lists.js";
import { tokenIn } from "../../../protocols/delivery.js";
import { fieldOf, parseStruct, textOf } from "../../../protocols/go/wire.js";
import type { Connection } from "../../../redis/connection.js";
import { type GoKeys, queueKeys } from "../../../store/keys.js";
import { pushOnce } from "../../../store/push-once.js";
import { type Argument, Script } from "../../../store/script.js";
import { takesPushes, typesOf } from "../../../store/status.js";

const PARKED = new Script<[wait: number | null, messages: Buffer[]]>("parked");
const PROMOTE = new Script<number>("promote-parked");
const HOLD = new Script<Buffer[]>("hold-parked");
const BATCH = 500;

export interface Promotion {
  /** Milliseconds until there is more to move, if anything is waiting. */
  readonly wait: number | undefined;
  /** Messages that are due and cannot be moved: they are not signatures, or their queue is not a list. */
  readonly stuck: number;
}

interface Parked {
  readonly id: string;
  readonly queue: string;
  /** The key of its run's marks, or "" if it is not Carillon's. */
  readonly marks: string;
  readonly message: Buffer;
}

function readParked(message: Buffer, defaultQueue: string): Parked | undefined {
  try {
    const signature = parseStruct(message.toString());
    const id = textOf(signature, "ID") || textOf(signature, "UUID");
    const queue = textOf(signature, "RoutingKey") || defaultQueue;
    const headers = fieldOf(signature, "Headers");
    const runId = isObject(headers) ? tokenIn(id, headers)?.runId : undefined;
    return { id, queue, marks: runId ? queueKeys(queue).withdrawn(runId) : "", message };
  } catch {
    return undefined;
  }
}

/** Resolves to how many were left because their queue is not a list. */
async function promoteAtOnce(connection: Connection, keys: GoKeys, due: readonly Parked[]): Promise<number> {
  const lists = [...new Set(due.map(({ queue }) => queue))];
  const args = due.flatMap(({ id, queue, marks, message }): Argument[] => [
    lists.indexOf(queue) + 3,
    id,
    marks,
    message,
  ]);
  if (args.length === 0) return 0;
  return connection.once((redis) => PROMOTE.run(redis, [keys.delayed, keys.cache, ...lists], args));
}

/** The same for keys in different slots. Each step may be repeated, and by anybody, so a crash loses and doubles nothing. */
async function promoteApart(
  connection: Connection,
  keys: GoKeys,
  due: readonly Parked[],
  defaultQueue: string,
): Promise<number> {
  const lists = [...new Set(due.map(({ queue }) => queue))];
  const types = await typesOf(connection, lists);
  const movable = due.filter(({ queue }) => takesPushes(types[lists.indexOf(queue)]));
  const beside = queueKeys(keys.delayed);
  const args = [randomId(16), ...movable.map(({ message }) => message)];
  const held = await connection.once((redis) => HOLD.run(redis, [beside.base, keys.delayed], args, "bytes"));
  const move = async (ticket: string, { id, queue, marks, message }: Parked): Promise<void> => {
    const isCanceled = marks !== "" && (await connection.once((redis) => redis.hexists(marks, "*"))) === 1;
    if (!isCanceled && !(await pushOnce(connection, queue, ticket, "RPUSH", message))) return;
    await connection.once((redis) => Promise.all([redis.hdel(keys.cache, id), redis.hdel(beside.moving, ticket)]));
  };
  const moves = ([...chunks(held, 2)] as [Buffer, Buffer][])
    .map(([ticket, message]) => [ticket.toString(), readParked(message, defaultQueue)] as const)
    .sort(([one], [other]) => (one < other ? -1 : 1))
    .map(([ticket, parked]) => parked && move(ticket, parked));
  await Promise.all(moves);
  return due.length - movable.length;
}

/** Moves one batch of due messages to their queues, passing over the first `offset`. */
export async function promoteParked(
  connection: Connection,
  keys: GoKeys,
  defaultQueue: string,
  offset: number,
): Promise<Promotion> {
  const [wait, messages] = await connection.once((redis) =>
    PARKED.run(redis, [keys.delayed], [offset, BATCH], "bytes"),
  );
  const due = messages.flatMap((message) => readParked(message, defaultQueue) ?? []);
  const left = await (connection.hasSlots
    ? promoteApart(connection, keys, due, defaultQueue)
    : promoteAtOnce(connection, keys, due));
  return { wait: wait ?? undefined, stuck: left + messages.length - due.length };
}
