// The scheduler's side of the Vecna and machinery protocols.

import { invalid, Problems, quote, within } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import { type Json, jsonText, stringifyJson } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { Cache } from "../../base/lists.js";
import { ValueReader } from "../../base/values.js";
import { isoText } from "../../calendar/instant.js";
import type { Delivery } from "../delivery.js";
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
  type WriteRule,
} from "../protocol.js";
import { readToken, taskIdOf, tokenText } from "../tokens.js";
import { markersForGo } from "../values/celery-values.js";
import { bytesAsTyped, checkTyped, isGoType, storedArgument, type Typed, typed } from "../values/go-types.js";
import { GoDelivery } from "./delivery.js";
import { GoStepDelivery } from "./step-delivery.js";
import {
  type Dialect,
  encodeArguments,
  fieldOf,
  outputOf,
  parseStruct,
  textOf,
  wireListOf,
  wireValue,
} from "./wire.js";

/** A worker writes a state key under each callback's id. With one id for all receipts, that is one key in all. */
const RECEIPT_ID = "carillon:receipt";
const STATES = ["PENDING", "RECEIVED", "STARTED", "RETRY", "SUCCESS", "FAILURE", "CANCELED"] as const;

/** Each earlier value becomes one argument. Go's own keep their type and digits. */
function appendResults(args: Typed[], results: Outputs): void {
  if (Array.isArray(results)) {
    for (const member of results) appendResults(args, member);
    return;
  }
  for (const [index, value] of results.values.entries()) {
    const type = results.types?.[index];
    // Python's None is no value at all.
    if (type === undefined && value === null) continue;
    args.push(
      within(`args[${args.length}]`, () =>
        type && isGoType(type) ? checkTyped(type, value) : typed(markersForGo(value)),
      ),
    );
  }
}

export class GoProtocol implements Protocol {
  readonly family: Family = "go";
  readonly defaultQueue: string;
  readonly startsPending = true;
  readonly #start: string;
  /** Stands between a message's id and the same id under the other library's name. */
  readonly #secondId: string;
  readonly #callbacks = new Cache<string, readonly string[]>(1024);

  constructor(readonly dialect: Dialect) {
    this.#start = ['{"', dialect.id, '":"'].join("");
    this.#secondId = dialect.id === "ID" ? '","UUID":"' : '","ID":"';
    this.defaultQueue = dialect.defaultQueue;
  }

  readPayload(given: GivenPayload): Payload {
    const problems = new Problems();
    if (given.kwargs !== undefined) problems.add("kwargs", "Go workers take no keyword arguments; use args");
    if ((given.priority ?? 0) > 255) problems.add("priority", "must be at most 255");
    const reader = new ValueReader(bytesAsTyped, LIMITS.argumentBytes, "a task's arguments and headers");
    const values = problems.check("args", () => reader.read(given.args ?? [])) as Json[] | undefined;
    const args = values?.map((value, index) => problems.check(`args[${index}]`, () => storedArgument(value)) ?? null);
    const headers = problems.check("", () =>
      readHeaders(given.headers, reader, { isReserved: () => false, mayNest: true }),
    );
    problems.throwIfAny();
    within("args", () => reader.checkSize(headers ? [args, headers] : args));
    return {
      args: args?.length ? args : undefined,
      headers,
      priority: given.priority || undefined,
      ignoreWhenTaskNotRegistered: given.ignoreWhenTaskNotRegistered || undefined,
    };
  }

  checkQueue({ queue }: Route): void {
    if (/^(?:delayed_tasks(?:_cache)?|TriggerChordMutex)$/.test(queue))
      throw invalid("", `${quote(queue)} is one of the Go workers' own keys`);
  }

  listsOf(route: Route): string[] {
    return [route.queue];
  }

  listOf(route: Route): string {
    return route.queue;
  }

  encode(handOver: HandOver): string {
    const { task, route, input, token } = handOver;
    const { dialect } = this;
    const args = (task.args ?? []).map(typed);
    if (input && "error" in input) args.unshift({ type: "string", value: input.error });
    else if (input) appendResults(args, input.results);
    const headers = task.headers ? `${stringifyJson(task.headers).slice(1, -1)},` : "";
    const [beforeToken, betweenTokens, afterToken] = this.#callbacksFor(handOver.receipts);
    const text = tokenText(token);
    const id = taskIdOf(token.runId, token.step);
    const options =
      (task.priority ? `,"Priority":${task.priority}` : "") +
      (task.ignoreWhenTaskNotRegistered ? ',"IgnoreWhenTaskNotRegistered":true' : "") +
      (dialect.hasCode ? `,"Code":${jsonText(handOver.code)}` : "");
    // The id comes first, as it does when Go writes the message again: withdraw.lua looks for it there.
    // It stands under both libraries' names, since a worker that finds none writes its states under the empty key,
    // where Vecna keeps its periodic tasks.
    // Absent fields are zero in Go, so there is no Spec for a Vecna worker to act on, and Immutable is false.
    return (
      `${this.#start}${id}${this.#secondId}${id}","Name":${jsonText(task.task)},"RoutingKey":${jsonText(route.queue)}` +
      `,"Args":${encodeArguments(dialect, args)},"Headers":{${headers}${ownHeaders(handOver)}` +
      `}${options}${beforeToken}${text}${betweenTokens}${text}${afterToken}`
    );
  }

  /** `args` are encoded already. */
  encodeReceipt(name: string, list: string, args: string): string {
    return `${this.#start}${RECEIPT_ID}","Name":"${name}","RoutingKey":${jsonText(list)},"Args":${args}}`;
  }

  /** The end of a message, in the three pieces around its two tokens. */
  #callbacksFor(list: string): readonly string[] {
    const known = this.#callbacks.get(list);
    if (known) return known;
    const args = encodeArguments(this.dialect, [{ type: "string", value: "\0" }]).replace("\\u0000", "\0");
    const [ok, error] = [RECEIPT_TASKS.ok, RECEIPT_TASKS.error].map((name) => this.encodeReceipt(name, list, args));
    return this.#callbacks.set(list, `,"OnSuccess":[${ok}],"OnError":[${error}]}`.split("\0"));
  }

  readReceipt(text: string): Receipt {
    const signature = parseStruct(text);
    const name = textOf(signature, "Name");
    const [first, ...rest] = wireListOf(signature, "Args");
    // A worker writes its own library's name for the id first.
    const sender = text.startsWith('{"ID":') ? "vecna" : text.startsWith('{"UUID":') ? "machinery" : undefined;
    if (name === RECEIPT_TASKS.ok)
      return { token: readToken(first?.value), outcome: { output: outputOf(rest) }, sender };
    if (name !== RECEIPT_TASKS.error) throw new Error("it is not named as a receipt");
    return {
      token: readToken(rest[0]?.value),
      outcome: failureIn((fieldOf(signature, "Headers") ?? {}) as JsonObject, String(first?.value)),
      sender,
    };
  }

  readDelivery(text: string, route: Route, defaultQueue = route.queue): Delivery {
    return GoStepDelivery.read(this, text, route.queue) ?? new GoDelivery(this, text, route.queue, defaultQueue);
  }

  stateKey(_route: Route, taskId: string): string {
    return taskId;
  }

  encodeState({ id, name, state, at, output, error }: TaskState): string {
    // machinery has no CANCELED, and its clients wait until they see SUCCESS or FAILURE.
    const asFailure = state === "CANCELED" && !this.dialect.hasCanceledState;
    const results = output?.values.map((value, index) => {
      const type = output.types?.[index];
      return { Type: type, Value: wireValue(this.dialect, type, value) };
    });
    return (
      `{"${this.dialect.stateId}":${jsonText(id)},"TaskName":${jsonText(name)},"State":"${asFailure ? "FAILURE" : state}",` +
      `"Results":${stringifyJson(results)},"Error":${jsonText(error ?? "")},"CreatedAt":"${isoText(at)}","TTL":0}`
    );
  }

  ruleFor(): WriteRule {
    return "always";
  }

  readState(stored: Uint8Array): BackendState | undefined {
    try {
      const struct = parseStruct(new TextDecoder().decode(stored));
      const state = STATES.find((known) => known === textOf(struct, "State"));
      return state && { state, output: outputOf(wireListOf(struct, "Results")), error: textOf(struct, "Error") };
    } catch {
      return undefined;
    }
  }
}
