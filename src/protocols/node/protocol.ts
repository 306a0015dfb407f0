// The scheduler's side of the protocol for Node workers alone. A message names its inbox, a receipt is all that a
// worker writes, and there is no result backend.
import { invalid, Problems, within } from "../../base/errors.js";
import { OWN_KEY_PREFIX } from "../../base/ids.js";
import { isObject, type Json, type JsonObject, jsonText, stringifyJson } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { kindOf, ValueReader } from "../../base/values.js";
import type { Delivery } from "../delivery.js";
import { ownHeaders, readHeaders } from "../headers.js";
import type { Outputs } from "../outputs.js";
import type { GivenPayload, Habits, HandOver, Payload, Protocol, Receipt, RedisLayout } from "../protocol.js";
import type { Route } from "../route.js";
import { readShortReceipt } from "../short-receipts.js";
import { taskIdOf } from "../tokens.js";
import { fromNodeValue, NODE_VALUE, nodeValueReader } from "../values/node-values.js";
import { resultOf } from "../values/results.js";
import { NodeDelivery } from "./delivery.js";

const WHAT = "a task's arguments and headers";

const lists = new WeakMap<Route, string>();

/** Each queue has a hash tag of its own, so a namespace's queues spread over a Cluster. */
function listOf(route: Route): string {
  let list = lists.get(route);
  if (list === undefined) {
    list = `${OWN_KEY_PREFIX}{${route.namespace ?? "default"}:${encodeURIComponent(route.queue)}}:queue`;
    lists.set(route, list);
  }
  return list;
}

const LAYOUT: RedisLayout = {
  push: "RPUSH",
  oldestEnd: "LEFT",
  listOf,
  listsOf: (route) => [listOf(route)],
  readerTrace: () => ({ advice: "start one, or check the queue's name and the namespace" }),
  checkQueue() {
    // A queue's key is one of Carillon's own, so no name can clash with anything.
  },
};

/** The earlier result as `result()` would give it. */
function previousOf(results: Outputs): Json {
  if (Array.isArray(results)) return results.map(previousOf);
  if (results.values.length === 0) return null;
  if (results.types?.[0] === NODE_VALUE) return results.values[0] as Json;
  return within("previous", () => nodeValueReader(LIMITS.messageBytes, "the earlier result").read(resultOf(results)));
}

export class NodeProtocol implements Protocol {
  readonly family = "node";
  readonly defaultQueue = "default";
  readonly habits: Habits = { hasOnlyNodeWorkers: true };
  readonly onRedis = LAYOUT;

  readPayload(given: GivenPayload, isText = false): Payload {
    const problems = new Problems();
    if (given.priority) problems.add("priority", "is for Celery; give urgent tasks a queue that workers read first");
    if (given.ignoreWhenTaskNotRegistered) problems.add("ignoreWhenTaskNotRegistered", "is for Go workers");
    const reader = nodeValueReader(LIMITS.argumentBytes, WHAT, isText);
    const args = problems.check("args", () => reader.read(given.args ?? [])) as Json[] | undefined;
    const kwargs = problems.check("kwargs", () => {
      if (given.kwargs === undefined) return undefined;
      if (!isObject(given.kwargs)) throw invalid("", `must be an object, not ${kindOf(given.kwargs)}`);
      return Object.keys(given.kwargs).length > 0 ? (reader.read(given.kwargs) as JsonObject) : undefined;
    });
    const headers =
      given.headers === undefined
        ? undefined
        : problems.check("", () => {
            const plain = new ValueReader(() => undefined, LIMITS.argumentBytes, WHAT);
            return readHeaders(given.headers, plain, { isReserved: () => false, mayNest: true });
          });
    problems.throwIfAny();
    within("args", () => reader.checkSize(kwargs || headers ? [args, kwargs, headers] : args));
    return { args: args?.length ? args : undefined, kwargs, headers };
  }

  showValue(stored: Json): unknown {
    return fromNodeValue(stored);
  }

  encode(handOver: HandOver): string {
    const { task, input, token } = handOver;
    const headers = task.headers ? `,${stringifyJson(task.headers).slice(1, -1)}` : "";
    const previous = input && ("error" in input ? input.error : previousOf(input.results));
    // The id and the headers come first, since the Redis broker's token.lua must find them before any argument.
    return (
      `{"ID":"${taskIdOf(token.runId, token.step)}","headers":{${ownHeaders(handOver)}${headers}},` +
      `"inbox":${jsonText(handOver.receipts)},"task":${jsonText(task.task)},"args":${stringifyJson(task.args ?? [])}` +
      (task.kwargs ? `,"kwargs":${stringifyJson(task.kwargs)}` : "") +
      (input ? `,"previous":${stringifyJson(previous)}` : "") +
      (task.ignoreResult ? ',"ignoreResult":true}' : "}")
    );
  }

  readReceipt(text: string): Receipt {
    return readShortReceipt(text, NODE_VALUE);
  }

  readDelivery(text: string): Delivery {
    return new NodeDelivery(text);
  }
}
