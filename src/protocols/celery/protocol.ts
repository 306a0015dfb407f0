// The scheduler's side of Celery's protocol 2.
import { invalid, Problems, quote, within } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";
import { isObject, type Json, type JsonObject, stringifyJson } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { kindOf, ValueReader } from "../../base/values.js";
import type { Delivery } from "../delivery.js";
import {
  type BackendState,
  type Broadcast,
  type Family,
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
  type WriteRule,
} from "../protocol.js";
import { taskIdOf, tokenText } from "../tokens.js";
import { asMarker, checkDecodable, checkKeywords } from "../values/celery-values.js";
import { untyped } from "../values/go-types.js";
import { CeleryDelivery } from "./delivery.js";
import { bindingFor, readReceipt, receiptCallback } from "./receipts.js";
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
  readonly startsPending = false;

  readPayload(given: GivenPayload): Payload {
    const problems = new Problems();
    if ((given.priority ?? 0) > wire.LOWEST_PRIORITY) problems.add("priority", "must be from 0, the most urgent, to 9");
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
    const isReserved = (name: string): boolean => RESERVED_HEADERS.has(name) || name.startsWith("_");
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
      timelimit: [task.timeout === undefined || route.keepTimeLimits ? null : task.timeout / 1000, null],
      // Only the task's record says why it failed, and whether it had done its work by then.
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

  readonly bindingFor = bindingFor;

  readReceipt(text: string): Receipt {
    return readReceipt(text);
  }

  readDelivery(text: string, route: Route, defaultQueue = route.queue): Delivery {
    return new CeleryDelivery(text, route, defaultQueue);
  }

  revocation(route: Route, db: number, taskIds: readonly string[]): Broadcast {
    const { keyPrefix = "", controlExchange = "celery" } = route;
    const exchange = `${controlExchange}.pidbox`;
    const properties = { delivery_tag: randomId(24), delivery_info: { exchange, routing_key: "" } };
    return {
      // The usual channel, that of kombu before 5.4 under Sentinel, and that of an app with fanout_prefix off.
      channels: [`/${db}.`, "/{db}.", ""].map((prefix) => keyPrefix + prefix + exchange),
      message: wire.encodeEnvelope({ method: "revoke", arguments: { task_id: taskIds } }, "", properties),
    };
  }

  stateKey(route: Route, taskId: string): string {
    return wire.stateKey(route, taskId);
  }

  encodeState(state: TaskState): string {
    return wire.encodeMeta(state);
  }

  /** A worker reads a task's record before it writes one, and fails if that is not in its app's own serializer. */
  ruleFor(state: TaskState["state"], isHeld: boolean): WriteRule {
    if (state === "PENDING") return "clear";
    if (state === "RETRY") return "over-python-json-or-clear";
    return isHeld ? "over-json" : "always";
  }

  readState(stored: Uint8Array): BackendState | undefined {
    return readMeta(Buffer.from(stored.buffer, stored.byteOffset, stored.length));
  }
}
