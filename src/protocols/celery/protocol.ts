// The scheduler's side of Celery's protocol 2.
import { invalid, Problems, within } from "../../base/errors.js";
import { isObject, type Json, type JsonObject, stringifyJson } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { bufferOf } from "../../base/text.js";
import { kindOf, ValueReader } from "../../base/values.js";
import { isoText } from "../../calendar/instant.js";
import type { Delivery } from "../delivery.js";
import { ownHeaders, readHeaders } from "../headers.js";
import type { Outputs } from "../outputs.js";
import {
  type GivenPayload,
  type Habits,
  type HandOver,
  type Payload,
  type Protocol,
  RECEIPT_TASKS,
  type Receipt,
  type StateFormat,
} from "../protocol.js";
import type { Route } from "../route.js";
import { type BackendState, REPLACE_ANY, type StateRules, type TaskState, type WriteRule } from "../states.js";
import { readToken, type Token, taskIdOf, tokenText } from "../tokens.js";
import { asMarker, checkDecodable, checkKeywords } from "../values/celery-values.js";
import { untyped } from "../values/go-types.js";
import { fromNodeValue, NODE_VALUE } from "../values/node-values.js";
import { CeleryDelivery } from "./delivery.js";
import { CELERY_ON_AMQP } from "./on-amqp.js";
import { CELERY_LAYOUT } from "./on-redis.js";
import { CELERY_ON_SQS } from "./on-sqs.js";
import { NO_REASON, readReceipt, receiptCallback } from "./receipts.js";
import { pythonRepr } from "./repr.js";
import { readMeta } from "./state.js";
import * as wire from "./wire.js";

/** A worker merges headers into its request object, where these names would replace its own fields and methods. */
const RESERVED_HEADERS = new Set(
  `args argsrepr as_execution_options called_directly callbacks chain children chord clear compression correlation_id
  delivery_info errbacks eta expires get group group_index headers hostname id ignore_result is_eager kwargs kwargsrepr
  lang logfile loglevel meth origin parent_id properties redelivered replaced_task_nesting reply_to retries root_id self
  shadow soft_time_limit stamped_headers stamps task taskset time_limit timelimit update utc`.split(/\s+/),
);

const STATE_RULES: StateRules = {
  success: [
    // The status comes first in JSON, pickle and msgpack alike. YAML has it on a line of its own.
    { pattern: "status%U%U?%U?%U?SUCCESS", within: 40 },
    { pattern: "^children:.-\nstatus: SUCCESS\n" },
    // The Lua script cannot read a compressed state, so it must assume that the state is a success.
    { pattern: "^.celery%-compressed" },
  ],
  isPublished: true,
};

/** Carillon's own headers come last, and the properties follow them. */
const LABEL =
  /^"carillon_code":("(?:[^"\\]|\\.)*"),[^}]*\},"properties":\{"correlation_id":"[^"]*","delivery_tag":"([^"]*)"/;

const CLEAR: WriteRule = { replaces: undefined, deletesOthers: true };
/** Replaces only JSON. If the state is missing or in another format, the app's workers may be unable to read JSON. */
const REPLACE_JSON: WriteRule = { replaces: "^{", deletesOthers: false };
/**
 * Replaces JSON that Python wrote, which proves that the app reads JSON, and deletes any other state. Python, unlike
 * Carillon, puts a space after the colon.
 */
const REPLACE_PYTHON_JSON_OR_CLEAR: WriteRule = { replaces: '^{"status": "', deletesOthers: true };

/**
 * Combines the results of earlier steps into one argument. Celery results pass unchanged, since an app may have
 * registered its own `__type__` markers.
 */
function asOneValue(results: Outputs): Json {
  if (Array.isArray(results)) return results.map(asOneValue);
  const { values, types } = results;
  if (!types) return values[0] ?? null;
  const converted = values.map((value, index) => {
    if (types[index] === NODE_VALUE)
      return new ValueReader(asMarker, LIMITS.messageBytes, "a result").read(fromNodeValue(value));
    const plain = untyped(types[index] ?? "", value);
    return plain instanceof Uint8Array ? (asMarker(plain) as Json) : (plain as Json);
  });
  const value = converted.length > 1 ? converted : (converted[0] ?? null);
  within("args[0]", () => checkDecodable(value));
  return value;
}

export class CeleryProtocol implements Protocol, StateFormat {
  readonly family = "celery";
  readonly defaultQueue = "celery";
  readonly habits: Habits = { mayEndSilently: true, givesBackOnStop: true, putsResultsFirst: true };
  readonly onRedis = CELERY_LAYOUT;
  readonly onAmqp = CELERY_ON_AMQP;
  readonly onSqs = CELERY_ON_SQS;
  readonly states: StateFormat = this;
  readonly stateRules = STATE_RULES;

  readPayload(given: GivenPayload, _isText?: boolean, route?: Route): Payload {
    const problems = new Problems();
    const [most, range] =
      route?.broker !== undefined
        ? [255, "0 to 255, the most urgent"]
        : [wire.LOWEST_PRIORITY, "0, the most urgent, to 9"];
    if ((given.priority ?? 0) > most) problems.add("priority", `must be from ${range}`);
    if (given.ignoreWhenTaskNotRegistered)
      problems.add("ignoreWhenTaskNotRegistered", "is for Go workers; a Celery worker always drops such a task");
    const reader = new ValueReader(asMarker, LIMITS.argumentBytes, "a task's arguments and headers");
    const args = problems.check("args", () => reader.read(given.args ?? [])) as Json[] | undefined;
    const kwargs = problems.check("kwargs", () => {
      if (given.kwargs !== undefined && !isObject(given.kwargs))
        throw invalid("", `must be an object, not ${kindOf(given.kwargs)}`);
      return reader.read(given.kwargs ?? {}) as JsonObject;
    });
    problems.check("args", () => checkDecodable(args ?? []));
    problems.check("kwargs", () => checkKeywords(kwargs ?? {}));
    // RabbitMQ takes CC and BCC for further queues to which the message goes.
    const isReserved = (name: string): boolean =>
      RESERVED_HEADERS.has(name) || name.startsWith("_") || (route?.broker === "amqp" && /^B?CC$/.test(name));
    const headers = problems.check("", () => readHeaders(given.headers, reader, { isReserved, mayNest: false }));
    problems.throwIfAny();
    within("args", () => reader.checkSize([args, kwargs, headers]));
    const hasKeywords = Object.keys(kwargs ?? {}).length > 0;
    return {
      args: args?.length ? args : undefined,
      kwargs: hasKeywords ? kwargs : undefined,
      headers,
      priority: given.priority || undefined,
    };
  }

  encode(handOver: HandOver): string {
    const { task, route, input, token } = handOver;
    const id = taskIdOf(token.runId, token.step);
    const args = [...(input ? ["error" in input ? input.error : asOneValue(input.results)] : []), ...(task.args ?? [])];
    const embed = {
      callbacks: [receiptCallback(RECEIPT_TASKS.ok, handOver)],
      errbacks: [receiptCallback(RECEIPT_TASKS.error, handOver)],
      chain: null,
      chord: null,
    };
    const headers = stringifyJson({
      lang: "py",
      task: task.task,
      id,
      root_id: id,
      retries: 0,
      expires: handOver.expiresAt && isoText(handOver.expiresAt),
      timelimit: [task.timeout === undefined || route.keepTimeLimits ? null : task.timeout / 1000, null],
      // Forces the worker to store a record: nothing else says why a task failed, or whether it had done its work.
      ignore_result: task.ignoreResult ? undefined : false,
      argsrepr: pythonRepr(args),
      kwargsrepr: pythonRepr(task.kwargs ?? {}),
      origin: "carillon",
      ...task.headers,
    });
    return wire.encodeEnvelope([args, task.kwargs ?? {}, embed], `${headers.slice(1, -1)},${ownHeaders(handOver)}`, {
      correlation_id: id,
      delivery_tag: tokenText(token),
      delivery_info: { exchange: "", routing_key: route.queue },
      priority: task.priority ?? 0,
    });
  }

  readReceipt(text: string): Receipt {
    return readReceipt(text);
  }

  readDelivery(text: string, route: Route, defaultQueue = route.queue): Delivery {
    return new CeleryDelivery(text, route, defaultQueue);
  }

  readLabel(text: string): { token: Token; code: string } | undefined {
    const [, code, token] = LABEL.exec(text.slice(text.lastIndexOf('"carillon_code":'))) ?? [];
    return code ? { token: readToken(token), code: JSON.parse(code) as string } : undefined;
  }

  stateKey(route: Route, taskId: string): string {
    return wire.stateKey(route, taskId);
  }

  encodeState(state: TaskState): string {
    return wire.encodeMeta(state);
  }

  /** A worker reads a task's record before writing to it, and fails if the record is not in the app's serializer. */
  ruleFor(state: TaskState["state"], isHeld: boolean): WriteRule {
    if (state === "PENDING") return CLEAR;
    if (state === "RETRY") return REPLACE_PYTHON_JSON_OR_CLEAR;
    return isHeld ? REPLACE_JSON : REPLACE_ANY;
  }

  readState(stored: Uint8Array): BackendState | undefined {
    return readMeta(bufferOf(stored));
  }

  adviceOnFailure(error: string): string | undefined {
    if (/UndefinedQueueException.*carillon-receipts/.test(error))
      return "has run on Celery, but the app's predefined_queues lack a queue for Carillon's receipts; list one there, and name it in sqs.receipts_queue";
    if (error !== NO_REASON) return undefined;
    return "has failed on Celery with no reason in the result backend; if the app's is Redis, give its URL and database as result_backend";
  }
}
