// The scheduler's side of Celery's protocol 2.
import { invalid, Problems, quote, within } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import { isObject, type Json, type JsonObject, parseJson, stringifyJson } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { kindOf, ValueReader } from "../base/values.js";
import { CeleryDelivery } from "./celery-delivery.js";
import { asMarker, checkDecodable, checkKeywords } from "./celery-values.js";
import * as wire from "./celery-wire.js";
import type { Delivery } from "./delivery.js";
import { untyped } from "./go-types.js";
import {
  type BackendState,
  type Family,
  failureIn,
  type GivenPayload,
  type HandOver,
  type Outputs,
  ownHeaders,
  type Payload,
  type Protocol,
  RECEIPT_TASKS,
  type Receipt,
  type Route,
  readHeaders,
  type TaskState,
} from "./protocol.js";
import { readToken, taskIdOf, tokenText } from "./tokens.js";

/** A worker merges headers into its request object, where these names would replace its own fields and methods. */
const RESERVED_HEADERS = new Set(
  `args argsrepr as_execution_options called_directly callbacks chain children chord clear compression correlation_id
  delivery_info errbacks eta expires get group group_index headers hostname id ignore_result is_eager kwargs kwargsrepr
  lang logfile loglevel meth origin parent_id properties redelivered replaced_task_nesting reply_to retries root_id self
  shadow soft_time_limit stamped_headers stamps task taskset time_limit timelimit update utc`.split(/\s+/),
);
const STATES = ["PENDING", "RECEIVED", "STARTED", "RETRY", "SUCCESS", "FAILURE"] as const;

/** Earlier results become one value. Python's own pass as they came, since an app may have markers of its own. */
function asOneValue(results: Outputs): Json {
  if (Array.isArray(results)) return results.map(asOneValue);
  const { values, types } = results;
  if (!types) return values[0] ?? null;
  const converted = values.map((value, index) => {
    const plain = untyped(types[index] ?? "", value);
    return plain instanceof Uint8Array ? (asMarker(plain) as Json) : (plain as Json);
  });
  const value = converted.length > 1 ? converted : (converted[0] ?? null);
  within("args[0]", () => checkDecodable(value));
  return value;
}

export class CeleryProtocol implements Protocol {
  readonly family: Family = "celery";
  readonly defaultQueue = "celery";

  readPayload(given: GivenPayload): Payload {
    const problems = new Problems();
    if ((given.priority ?? 0) > wire.LOWEST_PRIORITY) problems.add("priority", "must be from 0, the most urgent, to 9");
    const reader = new ValueReader(asMarker, LIMITS.argumentBytes, "a task's arguments and headers");
    const args = problems.check("args", () => reader.read(given.args ?? [])) as Json[] | undefined;
    const kwargs = problems.check("kwargs", () => {
      if (given.kwargs !== undefined && !isObject(given.kwargs))
        throw invalid("", `must be an object, not ${kindOf(given.kwargs)}`);
      return reader.read(given.kwargs ?? {}) as JsonObject;
    });
    problems.check("args", () => checkDecodable(args ?? []));
    problems.check("kwargs", () => checkKeywords(kwargs ?? {}));
    const isReserved = (name: string): boolean => RESERVED_HEADERS.has(name) || name.startsWith("_");
    const headers = problems.check("", () => readHeaders(given.headers, reader, isReserved));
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

  checkQueue({ queue }: Route): void {
    if (/^(?:unacked(?:_index|_mutex)?$|_kombu\.|celery-task(?:set)?-meta-)/.test(queue)) {
      throw invalid("", `${quote(queue)} is one of Celery's own keys`);
    }
  }

  listsOf(route: Route): string[] {
    return wire.listsOf(route);
  }

  listOf(route: Route, { priority = 0 }: Payload): string {
    return wire.listFor(route, priority);
  }

  encode(handOver: HandOver): string {
    const { task, route, input, token, receipts } = handOver;
    const id = taskIdOf(token.runId, token.step);
    const args = [...(input ? ["error" in input ? input.error : asOneValue(input.results)] : []), ...(task.args ?? [])];
    // Routed by exchange, since naming a queue fails the user's task on an app that does not create missing queues.
    const routing = { exchange: receipts, routing_key: receipts, exchange_type: "direct", priority: 0 };
    const options = {
      ...routing,
      task_id: "carillon-receipt",
      serializer: "json",
      compression: null,
      ignore_result: true,
    };
    const receipt = (name: string): object[] => [
      { task: name, args: [tokenText(token)], kwargs: {}, options, immutable: task.ignoreResult },
    ];
    const embed = {
      callbacks: receipt(RECEIPT_TASKS.ok),
      errbacks: receipt(RECEIPT_TASKS.error),
      chain: null,
      chord: null,
    };
    const timelimit = [task.timeout === undefined ? null : task.timeout / 1000, null];
    const headers = stringifyJson({
      lang: "py",
      task: task.task,
      id,
      root_id: id,
      retries: 0,
      timelimit,
      ...task.headers,
    });
    return wire.encodeEnvelope([args, task.kwargs ?? {}, embed], `${headers.slice(1, -1)},${ownHeaders(handOver)}`, {
      correlation_id: id,
      delivery_tag: tokenText(token),
      delivery_info: { exchange: "", routing_key: route.queue },
      priority: task.priority ?? 0,
    });
  }

  bindingOf(route: Route, receipts: string): [key: string, member: string] {
    return wire.bindingOf(route, receipts);
  }

  readReceipt(text: string): Receipt {
    const { body, headers } = wire.readEnvelope(text);
    // An app that is set to protocol 1 sends its callbacks that way.
    const { task = headers.task, args = Array.isArray(body) ? body[0] : undefined } = wire.objectIn(body);
    const [last, first = null] = Array.isArray(args) ? args.toReversed() : [];
    const token = readToken(last);
    if (task === RECEIPT_TASKS.ok) return { token, outcome: { output: { values: [first] } } };
    if (task !== RECEIPT_TASKS.error) throw new Error("it is not named as a receipt");
    if (typeof headers.carillon_error === "string")
      return { token, outcome: failureIn(headers, headers.carillon_error) };
    return { token, outcome: { error: "the task failed; no result backend holds the reason" }, isVague: true };
  }

  readDelivery(text: string, route: Route, defaultQueue = route.queue): Delivery {
    return new CeleryDelivery(text, route, defaultQueue);
  }

  revocation({ keyPrefix = "" }: Route, db: number, taskIds: readonly string[]): [channel: string, message: string] {
    const properties = { delivery_tag: randomId(24), delivery_info: { exchange: "celery.pidbox", routing_key: "" } };
    return [
      `${keyPrefix}/${db}.celery.pidbox`,
      wire.encodeEnvelope({ method: "revoke", arguments: { task_id: taskIds } }, "", properties),
    ];
  }

  stateKey(route: Route, taskId: string): string {
    return wire.stateKey(route, taskId);
  }

  encodeState(state: TaskState): string {
    return wire.encodeMeta(state);
  }

  readState(text: string): BackendState | undefined {
    try {
      const { status, result = null, date_done } = wire.objectIn(parseJson(text));
      const state = status === "REVOKED" ? "CANCELED" : STATES.find((known) => known === status);
      const details = state === "SUCCESS" ? { output: { values: [result] } } : { error: wire.exceptionText(result) };
      return state && { state, at: wire.readTime(date_done), ...details };
    } catch {
      return undefined;
    }
  }
}
