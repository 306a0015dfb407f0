// The protocol for a service that is called over HTTP. A step waits on a queue in Redis, like one for a Node worker,
// until the leader makes its request. So it can be counted, shown and taken back, and it outlives a leader that dies.
import { invalid, Problems, within } from "../../base/errors.js";
import { OWN_KEY_PREFIX } from "../../base/ids.js";
import { isObject, type Json, type JsonObject, jsonText, stringifyJson } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { kindOf } from "../../base/values.js";
import { isoText } from "../../calendar/instant.js";
import type { Delivery } from "../delivery.js";
import { ownHeaders } from "../headers.js";
import type { GivenPayload, Habits, HandOver, Input, Payload, Protocol, Receipt, RedisLayout } from "../protocol.js";
import type { Route } from "../route.js";
import { readShortReceipt } from "../short-receipts.js";
import { taskIdOf } from "../tokens.js";
import { checkFinite, exactResultOf, JSON_VALUE, jsonValueReader } from "../values/json-values.js";
import { BODY_MARK, HttpDelivery } from "./delivery.js";
import { readRequestHeaders } from "./headers.js";

const HIGHEST_PRIORITY = 9;
/** Priorities share lists, since the leader watches each list on a connection of its own. */
const PRIORITIES_PER_LIST = 3;

function listOf({ namespace = "default", queue }: Route, { priority = 0 }: Payload): string {
  const band = Math.ceil(priority / PRIORITIES_PER_LIST);
  return `${OWN_KEY_PREFIX}{${namespace}:${encodeURIComponent(queue)}}:requests${band === 0 ? "" : `:${band}`}`;
}

const LAYOUT: RedisLayout = {
  push: "RPUSH",
  oldestEnd: "LEFT",
  listOf,
  listsOf: (route) => [9, 6, 3, 0].map((priority) => listOf(route, { priority })),
  checkQueue() {
    // A queue's key is one of Carillon's own, so no name can clash with anything.
  },
};

function previousOf(input: Input | undefined): Json {
  if (!input || "error" in input) return input?.error ?? null;
  const reader = jsonValueReader(LIMITS.messageBytes, "the earlier result");
  return within("previous", () => checkFinite(reader.read(exactResultOf(input.results))));
}

export class HttpProtocol implements Protocol {
  readonly family = "http";
  readonly defaultQueue = "default";
  readonly habits: Habits = { hasOnlyNodeWorkers: true, isCalledByLeader: true };
  readonly onRedis = LAYOUT;

  readPayload(given: GivenPayload): Payload {
    const problems = new Problems();
    if (given.task === "." || given.task === "..")
      problems.add("task", "must be more than dots, which a URL's path cannot hold");
    if ((given.priority ?? 0) > HIGHEST_PRIORITY) problems.add("priority", "must be from 0 to 9, the most urgent");
    if (given.ignoreWhenTaskNotRegistered) problems.add("ignoreWhenTaskNotRegistered", "is for Go workers");
    const reader = jsonValueReader(LIMITS.argumentBytes, "a task's arguments and headers");
    const args = problems.check("args", () => checkFinite(reader.read(given.args ?? []) as Json[]));
    const kwargs = problems.check("kwargs", () => {
      if (!isObject(given.kwargs ?? {})) throw invalid("", `must be an object, not ${kindOf(given.kwargs)}`);
      return checkFinite(reader.read(given.kwargs ?? {}) as JsonObject);
    });
    const headers = problems.check("headers", () => readRequestHeaders(given.headers ?? {}, "task"));
    problems.throwIfAny();
    within("args", () => reader.checkSize([args, kwargs, headers]));
    const unlessEmpty = <T extends object>(value: T | undefined): T | undefined =>
      Object.keys(value ?? {}).length > 0 ? value : undefined;
    return {
      args: unlessEmpty(args),
      kwargs: unlessEmpty(kwargs),
      headers: unlessEmpty(headers),
      priority: given.priority || undefined,
    };
  }

  encode(handOver: HandOver): string {
    const { task, input, token, code, scheduledAt } = handOver;
    const id = taskIdOf(token.runId, token.step);
    const headers = task.headers ? `,${stringifyJson(task.headers).slice(1, -1)}` : "";
    const body = stringifyJson({
      id,
      task: task.task,
      args: task.args ?? [],
      kwargs: task.kwargs ?? {},
      previous: previousOf(input),
      code,
      scheduledAt: isoText(scheduledAt),
      attempt: token.attempt,
    });
    // The id and the headers come first, since the Redis broker's token.lua must find them before any argument.
    return (
      `{"ID":"${id}","headers":{${ownHeaders(handOver)}${headers}},"inbox":${jsonText(handOver.receipts)}` +
      (task.timeout === undefined ? "" : `,"timeout":${task.timeout}`) +
      (task.ignoreResult ? ',"ignoreResult":true' : "") +
      `${BODY_MARK}${body}}`
    );
  }

  readReceipt(text: string): Receipt {
    return readShortReceipt(text, JSON_VALUE);
  }

  readDelivery(text: string): Delivery {
    return new HttpDelivery(text);
  }
}
