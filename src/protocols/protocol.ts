// What the scheduler needs of a wire protocol, and the pieces that all protocols share.

import { invalid, quote, within } from "../base/errors.js";
import { isObject, type Json, type JsonObject, jsonText, WholeFloat } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { readName } from "../base/schema.js";
import { cutText } from "../base/text.js";
import { kindOf, type ValueReader } from "../base/values.js";
import { isoText } from "../calendar/instant.js";
import type { Delivery, Failure } from "./delivery.js";
import type { Token } from "./tokens.js";

export const PROTOCOL_NAMES = ["vecna", "machinery", "celery"] as const;
export type ProtocolName = (typeof PROTOCOL_NAMES)[number];

/** Protocols of one family push and pop at the same ends of a list, and share a list of receipts. */
export type Family = "go" | "celery";

export const ENDS = {
  go: { push: "RPUSH", oldest: "LEFT", newest: "RIGHT" },
  celery: { push: "LPUSH", oldest: "RIGHT", newest: "LEFT" },
} as const satisfies Record<Family, object>;

/** Everything about a target that shapes a message or picks its list. This shape is stored. */
export interface Route {
  readonly protocol: ProtocolName;
  readonly queue: string;
  /** The target's name, if its queue is not in the broker's database. Its address is in each process's settings. */
  readonly remote?: string;
  /** The rest are Celery's. */
  readonly keyPrefix?: string;
  readonly resultKeyPrefix?: string;
  readonly prioritySteps?: readonly number[];
  readonly separator?: string;
  readonly controlExchange?: string;
  readonly keepTimeLimits?: boolean;
}

/** The parts of a task whose rules differ by protocol. */
export interface Payload {
  readonly args?: readonly Json[];
  readonly kwargs?: JsonObject;
  readonly headers?: JsonObject;
  readonly priority?: number;
  readonly ignoreWhenTaskNotRegistered?: boolean;
}

export interface GivenPayload {
  readonly args?: readonly unknown[];
  readonly kwargs?: unknown;
  readonly headers?: unknown;
  readonly priority?: number;
  readonly ignoreWhenTaskNotRegistered?: boolean;
}

/** What a task returned, as its worker reported it. `types` holds the Go type of each value;
 * without it, the one value is in Celery's JSON. This shape is stored. */
export interface Output {
  readonly values: readonly Json[];
  readonly types?: readonly string[];
}

/** A group has a list of its members' outputs. */
export type Outputs = Output | Outputs[];

export type Input = { readonly results: Outputs } | { readonly error: string };

export type Outcome =
  | { readonly output: Output }
  | (Failure & {
      /** No worker has written this failure to the result backend. */
      readonly unrecorded?: boolean;
      /** It is a timeout, and a worker may still hold the attempt. */
      readonly isHeld?: boolean;
      /** The task did its work, and only its result was lost. Another attempt would do the work twice. */
      readonly hasRun?: boolean;
    });

export interface Receipt {
  readonly token: Token;
  readonly outcome: Outcome;
  /** It is a failure whose reason only the result backend holds. */
  readonly isVague?: boolean;
  /** The protocol of the worker that sent it, where the receipt shows that. */
  readonly sender?: ProtocolName;
}

export interface HandOver {
  readonly task: Payload & { readonly task: string; readonly timeout?: number; readonly ignoreResult?: boolean };
  readonly route: Route;
  readonly input: Input | undefined;
  readonly token: Token;
  readonly code: string;
  readonly scheduledAt: number;
  /** The list on which the worker is to report, as the worker names it: without its key prefix. */
  readonly receipts: string;
}

export type State = "PENDING" | "RECEIVED" | "STARTED" | "RETRY" | "SUCCESS" | "FAILURE" | "CANCELED" | "SKIPPED";

export interface TaskState {
  readonly id: string;
  readonly name: string;
  readonly state: Exclude<State, "SKIPPED">;
  readonly at: number;
  readonly output?: Output;
  readonly error?: string;
}

/** A success has no `output` if its result is in a format that Carillon does not read. */
export interface BackendState extends Pick<TaskState, "state" | "output" | "error"> {
  readonly at?: number;
  /** The task did its work, and the failure came after that. */
  readonly hasRun?: boolean;
  /** The task did not raise this failure. It set it as its own state, or its worker failed after the task had ended. */
  readonly mayHaveRun?: boolean;
  /** Its result was left out, since those that were read with it were large. */
  readonly isCut?: boolean;
  /** The scheduler or a Node worker wrote it. */
  readonly isFromCarillon?: boolean;
}

/** When a state is written over what the result backend holds. store/lua/states.lua explains each. */
export type WriteRule = "always" | "if-absent" | "over-json" | "over-python-json-or-clear" | "clear";

export interface Broadcast {
  readonly channels: readonly string[];
  readonly message: string;
}

export interface Protocol {
  readonly family: Family;
  readonly defaultQueue: string;
  /** Whether its own producers write a PENDING state before they send a task. */
  readonly startsPending: boolean;
  /** Refuses whatever would harm a worker, and leaves out what is empty. */
  readPayload(given: GivenPayload): Payload;
  /** Refuses a queue whose key the workers use for something else. */
  checkQueue(route: Route): void;
  /** The keys of the queue's lists, most urgent first. */
  listsOf(route: Route): string[];
  /** The key of the list that holds the task's messages. */
  listOf(route: Route, task: Payload): string;
  /** Throws `INVALID_INPUT` if the workers cannot take the input. */
  encode(handOver: HandOver): string;
  /** A member that a set must have for a worker to find the list of receipts that this message names. */
  bindingFor?(message: string, route: Route, receipts: string): [key: string, member: string] | undefined;
  /** What to publish to make workers drop messages that they hold. */
  revocation?(route: Route, db: number, taskIds: readonly string[]): Broadcast;
  /** Throws if the text is not a receipt. */
  readReceipt(text: string): Receipt;
  /** A message as a worker sees it. Throws if the text is not one. `defaultQueue` is for callbacks that name none. */
  readDelivery(text: string, route: Route, defaultQueue?: string): Delivery;
  /** The key in the result backend at which the ecosystem's clients read a task's state. */
  stateKey(route: Route, taskId: string): string;
  encodeState(state: TaskState): string;
  /** `isHeld` says that a worker may still hold one of the task's attempts. */
  ruleFor(state: TaskState["state"], isHeld: boolean): WriteRule;
  readState(stored: Uint8Array): BackendState | undefined;
}

export const RECEIPT_TASKS = { ok: "carillon.ok", error: "carillon.error" } as const;
export const OWN_KEY_PREFIX = "carillon:";

/** Headers that Carillon adds to every message, so that a task knows which occurrence it serves. */
export function ownHeaders({ code, scheduledAt, token }: HandOver): string {
  return `"carillon_code":${jsonText(code)},"carillon_scheduled_at":"${isoText(scheduledAt)}","carillon_attempt":"${token.attempt}"`;
}

/** A failure with what a Node worker has added to its receipt. */
export function failureIn(headers: JsonObject, error: string): Failure {
  const [retryIn, stack] = [Number(headers.carillon_retry_in), headers.carillon_stack];
  return {
    error,
    ...(typeof stack === "string" && { stack: cutText(stack, LIMITS.errorCharacters) }),
    final: headers.carillon_final !== undefined,
    retryIn: Number.isSafeInteger(retryIn) && retryIn >= 0 ? retryIn : undefined,
  };
}

export function readQueueName(value: unknown): string {
  const name = readName(value, LIMITS.nameBytes);
  if (name.startsWith(OWN_KEY_PREFIX)) {
    throw invalid("", `${quote(name)} begins with "${OWN_KEY_PREFIX}", which is kept for Carillon's own keys`);
  }
  return name;
}

export interface HeaderRules {
  isReserved(name: string): boolean;
  /** Whether a header may be null, a list or an object. */
  readonly mayNest: boolean;
}

function checkHeader(name: string, value: unknown, mayNest: boolean): void {
  // Carillon's scripts find its own headers by their names, at whatever depth.
  if (name.startsWith("carillon_")) throw invalid("headers", `the name ${quote(name)} is reserved`);
  const plain = value instanceof WholeFloat ? value.value : value;
  if (mayNest && (plain === null || Array.isArray(plain) || isObject(plain))) {
    for (const [key, item] of Object.entries(plain ?? {})) checkHeader(Array.isArray(plain) ? name : key, item, true);
  } else if (typeof plain === "object" || (typeof plain === "number" && !Number.isFinite(plain))) {
    const kinds = mayNest ? "plain JSON, with finite numbers" : "text, a finite number, true or false";
    throw invalid("headers", `${quote(name)} must be ${kinds}`);
  }
}

export function readHeaders(given: unknown, reader: ValueReader, rules: HeaderRules): JsonObject | undefined {
  if (given === undefined) return undefined;
  if (!isObject(given)) throw invalid("headers", `must be an object, not ${kindOf(given)}`);
  const headers = within("headers", () => reader.read(given)) as JsonObject;
  for (const [name, value] of Object.entries(given)) {
    if (rules.isReserved(name)) throw invalid("headers", `the name ${quote(name)} is reserved`);
    checkHeader(name, value, rules.mayNest);
  }
  return Object.keys(headers).length > 0 ? headers : undefined;
}
