// Moves due messages from the Go workers' own set of delayed tasks to their queues.
import { randomId } from "../../../base/ids.js";
import { isObject } from "../../../base/json.js";
import { chunks } from "../../../base/lists.js";
import { tokenIn } from "../../../protocols/delivery.js";
import { fieldOf, parseStruct, textOf } from "../../../protocols/go/wire.js";
import type { Connection } from "../../../redis/connection.js";
import { takesPushes, typesOf } from "../../../redis/reading/lists.js";
import { Script } from "../../../redis/script.js";
import type { GoKeys } from "../../go-keys.js";
import { queueKeys, queueScript } from "../keys.js";
import { pushOnce } from "../push-once.js";
import holdLua from "./hold.lua.js";
import promoteLua from "./promote.lua.js";
import readDueLua from "./read-due.lua.js";

const READ_DUE = new Script(
  readDueLua,
  { delayed: "key", offset: "number", most: "number" },
  { repliesInBytes: true },
).returning<[wait: number | null, messages: Buffer[]]>();
const PROMOTE = new Script(promoteLua, {
  delayed: "key",
  cache: "key",
  due: [{ queue: "key", id: "text", marks: "text?", message: "text" }],
}).returning<number>();
const HOLD = queueScript(
  holdLua,
  { delayed: "key", callId: "text", messages: ["text"] },
  { repliesInBytes: true },
).returning<Buffer[]>();
const BATCH = 500;

export interface Promotion {
  /** Milliseconds until there is more to move, if anything is waiting. */
  readonly wait: number | undefined;
  /** How many due messages cannot be moved, because they are not signatures or their queue is not a list. */
  readonly stuck: number;
}

interface Parked {
  readonly id: string;
  readonly queue: string;
  /** The key of the marks of the message's run, or "" if Carillon did not send the message. */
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

/** Moves the messages in one script. Resolves to how many were left because their queue is not a list. */
async function promoteAtOnce(connection: Connection, keys: GoKeys, due: readonly Parked[]): Promise<number> {
  if (due.length === 0) return 0;
  return connection.once((redis) => PROMOTE.run(redis, { ...keys, due }));
}

/**
 * Like `promoteAtOnce`, for keys in different slots. Any process may repeat any step, so a crash neither loses nor
 * duplicates a message.
 */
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
  const args = {
    base: beside.base,
    delayed: keys.delayed,
    callId: randomId(16),
    messages: movable.map(({ message }) => message),
  };
  const held = await connection.once((redis) => HOLD.run(redis, args));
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
    READ_DUE.run(redis, { delayed: keys.delayed, offset, most: BATCH }),
  );
  const due = messages.flatMap((message) => readParked(message, defaultQueue) ?? []);
  const left = await (connection.hasSlots
    ? promoteApart(connection, keys, due, defaultQueue)
    : promoteAtOnce(connection, keys, due));
  return { wait: wait ?? undefined, stuck: left + messages.length - due.length };
}
