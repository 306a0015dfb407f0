// Makes Celery workers send receipts, whatever their app's message settings are, and reads those receipts.
import { failureIn } from "../headers.js";
import { type HandOver, RECEIPT_TASKS, type Receipt } from "../protocol.js";
import type { Route } from "../route.js";
import { readToken, tokenText } from "../tokens.js";
import { bindingKey, objectIn, readEnvelope, SEPARATOR } from "./wire.js";

/**
 * The task name under which a receipt is routed. An app's router function is given the registered task, or None for an
 * unknown name, so this names a task that every app has. A receipt never makes that task run.
 */
export const RECEIPT_CARRIER = "celery.accumulate";

export const NO_REASON = "the task failed; no result backend holds the reason";

/**
 * The callback that makes a worker push a receipt named `name`. The callback passes through the app's own router and
 * publisher, so it sets every option that the app's settings could otherwise change.
 */
export function receiptCallback(name: string, { task, route, token, receipts }: HandOver): object {
  return {
    task: RECEIPT_CARRIER,
    args: [tokenText(token)],
    kwargs: {},
    immutable: task.ignoreResult,
    options: {
      headers: { task: name },
      task_id: "carillon-receipt",
      // The router requires a queue that the app knows, and the worker has just read from the step's queue.
      queue: route.queue,
      declare: [],
      // With the type "direct", the default exchange would deliver to `queue`. With any other, it uses the routing key.
      exchange: "",
      exchange_type: "topic",
      routing_key: receipts,
      // Another priority would select another list. Only stamped options are safe from task_inherit_parent_priority.
      priority: 0,
      stamped_headers: ["priority"],
      serializer: "json",
      // No option turns an app's compression off, so this names a method that every Python and every Node supports.
      compression: "zlib",
      ignore_result: true,
      // Otherwise AsyncResult.collect() would wait for the receipt as a child of the task.
      add_to_parent: false,
    },
  };
}

/**
 * Messages from Carillon's first release, which may still wait in an outbox, route their receipts through an exchange
 * named after the inbox. kombu looks that exchange up in a Redis set. For such a message, this returns the set's key
 * and the member that the set must have.
 */
export function bindingFor(message: string, route: Route, receipts: string): [key: string, member: string] | undefined {
  if (message.includes('"origin":"carillon"')) return undefined;
  return [bindingKey({ ...route, queue: receipts }), [receipts, "", receipts].join(route.separator ?? SEPARATOR)];
}

/** Throws if the text is not a receipt. */
export function readReceipt(text: string): Receipt {
  const { body, headers } = readEnvelope(text);
  // An app that is set to Celery's protocol 1 sends its callbacks in that format, with the name in the body.
  const { task, args = Array.isArray(body) ? body[0] : undefined } = objectIn(body);
  const name = headers.task ?? task;
  const [last, first = null] = Array.isArray(args) ? args.toReversed() : [];
  const token = readToken(last);
  if (name === RECEIPT_TASKS.ok) return { token, outcome: { output: { values: [first] } } };
  if (name !== RECEIPT_TASKS.error) throw new Error("it is not named as a receipt");
  if (typeof headers.carillon_error === "string") return { token, outcome: failureIn(headers, headers.carillon_error) };
  return { token, outcome: { error: NO_REASON }, lacksReason: true };
}
