// How a Celery worker is made to report to Carillon, whatever its app has set for its own messages.

import { failureIn, type HandOver, RECEIPT_TASKS, type Receipt, type Route } from "../protocol.js";
import { readToken, tokenText } from "../tokens.js";
import { bindingKey, objectIn, readEnvelope, SEPARATOR } from "./wire.js";

/** A router function is given the registered task, or None. This task is in every app, and no receipt makes it run. */
export const RECEIPT_CARRIER = "celery.accumulate";

export const NO_REASON = "the task failed; no result backend holds the reason";

/**
 * The callback that makes a worker push a receipt named `name`. It passes through the app's own router and publisher,
 * so every option is pinned that a setting could otherwise change.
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
      // The router insists on a queue that the app knows, and the worker has just read this one.
      queue: route.queue,
      declare: [],
      // As a direct exchange, the nameless one would deliver to that queue. As any other, it goes by the routing key.
      exchange: "",
      exchange_type: "topic",
      routing_key: receipts,
      // A priority picks another list. Only a stamped option is safe from task_inherit_parent_priority.
      priority: 0,
      stamped_headers: ["priority"],
      serializer: "json",
      // No option turns an app's compression off, so this names the one that every Python and every Node has.
      compression: "zlib",
      ignore_result: true,
      // AsyncResult.collect() would wait for it as a child of the task.
      add_to_parent: false,
    },
  };
}

/**
 * The first release routed a receipt by an exchange of its list's name, which kombu finds through a set. This gives that
 * set and its member if the message is such a one, as may still wait in an outbox.
 */
export function bindingFor(message: string, route: Route, receipts: string): [key: string, member: string] | undefined {
  if (message.includes('"origin":"carillon"')) return undefined;
  return [bindingKey({ ...route, queue: receipts }), [receipts, "", receipts].join(route.separator ?? SEPARATOR)];
}

/** Throws if the text is not a receipt. */
export function readReceipt(text: string): Receipt {
  const { body, headers } = readEnvelope(text);
  // An app that is set to protocol 1 sends its callbacks that way.
  const { task, args = Array.isArray(body) ? body[0] : undefined } = objectIn(body);
  const name = headers.task ?? task;
  const [last, first = null] = Array.isArray(args) ? args.toReversed() : [];
  const token = readToken(last);
  if (name === RECEIPT_TASKS.ok) return { token, outcome: { output: { values: [first] } } };
  if (name !== RECEIPT_TASKS.error) throw new Error("it is not named as a receipt");
  if (typeof headers.carillon_error === "string") return { token, outcome: failureIn(headers, headers.carillon_error) };
  return { token, outcome: { error: NO_REASON }, isVague: true };
}
