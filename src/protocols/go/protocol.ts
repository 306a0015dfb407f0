// The scheduler's side of the Vecna and machinery protocols.
import { Problems, within } from "../../base/errors.js";
import { type Json, type JsonObject, jsonText, stringifyJson } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { Cache } from "../../base/lists.js";
import { ValueReader } from "../../base/values.js";
import { isoText } from "../../calendar/instant.js";
import type { Delivery } from "../delivery.js";
import { failureIn, ownHeaders, readHeaders } from "../headers.js";
import type { Outputs } from "../outputs.js";
import {
  type AmqpLayout,
  type GivenPayload,
  type Habits,
  type HandOver,
  type Payload,
  type Protocol,
  RECEIPT_TASKS,
  type Receipt,
  type RedisLayout,
  type SqsLayout,
  type StateFormat,
} from "../protocol.js";
import type { Route } from "../route.js";
import { type BackendState, REPLACE_ANY, type StateRules, type TaskState, type WriteRule } from "../states.js";
import { readToken, taskIdOf, tokenText } from "../tokens.js";
import { markersForGo } from "../values/celery-values.js";
import { bytesAsTyped, checkTyped, isGoType, storedArgument, type Typed, typed } from "../values/go-types.js";
import { fromNodeValue, NODE_VALUE } from "../values/node-values.js";
import { GoDelivery, type GoWriter, goValueReader } from "./delivery.js";
import { MACHINERY_ON_AMQP } from "./on-amqp.js";
import { goLayout } from "./on-redis.js";
import { MACHINERY_ON_SQS } from "./on-sqs.js";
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

/** A worker writes a state key under each callback's id. All receipts share this id, so they leave only one key. */
const RECEIPT_ID = "carillon:receipt";
const STATES = ["PENDING", "RECEIVED", "STARTED", "RETRY", "SUCCESS", "FAILURE", "CANCELED"] as const;

const HABITS: Habits = { startsPending: true, requeuesUnknownTasks: true, parksDelayedTasks: true, takesGoTypes: true };
const STATE_RULES: StateRules = { success: [{ pattern: '"State":"SUCCESS"' }], isPublished: false };

/** Appends each result of the earlier steps as one argument. Results from Go keep their type and exact digits. */
function appendResults(args: Typed[], results: Outputs): void {
  if (Array.isArray(results)) {
    for (const member of results) appendResults(args, member);
    return;
  }
  for (const [index, value] of results.values.entries()) {
    const type = results.types?.[index];
    // A Python task that returns None counts as returning no value.
    if (type === undefined && value === null) continue;
    within(`args[${args.length}]`, () => {
      if (type === NODE_VALUE) args.push(typed(goValueReader().read(fromNodeValue(value))));
      else args.push(type && isGoType(type) ? checkTyped(type, value) : typed(markersForGo(value)));
    });
  }
}

export class GoProtocol implements Protocol, GoWriter, StateFormat {
  readonly family = "go";
  readonly defaultQueue: string;
  readonly habits: Habits;
  readonly onRedis: RedisLayout;
  readonly onAmqp: AmqpLayout | undefined;
  readonly onSqs: SqsLayout | undefined;
  readonly states: StateFormat = this;
  readonly stateRules = STATE_RULES;
  readonly #start: string;
  /** A message has its id under both `ID` and `UUID`. This is the JSON text between the two copies. */
  readonly #secondId: string;
  readonly #callbacks = new Cache<string, readonly string[]>(1024);

  constructor(readonly dialect: Dialect) {
    // `join` gives a flat string, which is quicker to copy into every message than one that `+` has built.
    this.#start = ['{"', dialect.id, '":"'].join("");
    this.#secondId = dialect.id === "ID" ? '","UUID":"' : '","ID":"';
    this.defaultQueue = dialect.defaultQueue;
    this.habits = { ...HABITS, ...(dialect.hasCode && { parksByCode: true }) };
    this.onRedis = goLayout(dialect);
    this.onAmqp = dialect.hasOtherBrokers ? MACHINERY_ON_AMQP : undefined;
    this.onSqs = dialect.hasOtherBrokers ? MACHINERY_ON_SQS : undefined;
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
    // The id comes first, as it does when Go re-encodes the message, because the Redis broker's token.lua looks there.
    // The id is given as both `ID` and `UUID`: a worker that finds no id writes its states under the empty key, where
    // Vecna keeps its periodic tasks. Go reads absent fields as zero values, so Immutable is false, and there is no
    // Spec for a Vecna worker to act on.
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

  /** The JSON of a message's two receipt callbacks, split into three pieces at the places where the token goes. */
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
    // The first field shows which library sent the receipt: Vecna names the id `ID`, and machinery `UUID`.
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
    return REPLACE_ANY;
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
