// What Carillon needs of a protocol. A protocol turns a step into a message, and a receipt into an outcome.
import type { Json, JsonObject } from "../base/json.js";
import type { Delivery, Failure } from "./delivery.js";
import type { Output, Outputs } from "./outputs.js";
import type { Route } from "./route.js";
import type { BackendState, StateRules, TaskState, WriteRule } from "./states.js";
import type { Token } from "./tokens.js";

/** The parts of a task whose rules differ by protocol. */
export interface Payload {
  readonly args?: readonly Json[];
  readonly kwargs?: JsonObject;
  readonly headers?: JsonObject;
  readonly priority?: number;
  readonly ignoreWhenTaskNotRegistered?: boolean;
}

export interface GivenPayload {
  readonly task?: string;
  readonly args?: readonly unknown[];
  readonly kwargs?: unknown;
  readonly headers?: unknown;
  readonly priority?: number;
  readonly ignoreWhenTaskNotRegistered?: boolean;
}

export type Input = { readonly results: Outputs } | { readonly error: string };

export type Outcome =
  | { readonly output: Output }
  | (Failure & {
      /** No worker has written this failure to the result backend. */
      readonly unrecorded?: boolean;
      /** The failure is a timeout, and a worker may still hold the attempt. */
      readonly isHeld?: boolean;
      /** The task did its work, and only its result was lost. Another attempt would do the work twice. */
      readonly hasRun?: boolean;
    });

export interface Receipt {
  readonly token: Token;
  readonly outcome: Outcome;
  /** The receipt reports a failure without its reason, which only the result backend holds. */
  readonly lacksReason?: boolean;
  /** The protocol of the worker that sent the receipt, if the receipt shows it. */
  readonly sender?: string;
}

export interface HandOver {
  readonly task: Payload & { readonly task: string; readonly timeout?: number; readonly ignoreResult?: boolean };
  readonly route: Route;
  readonly input: Input | undefined;
  readonly token: Token;
  readonly code: string;
  readonly scheduledAt: number;
  /** The inbox for the receipt, under the name that the worker uses for it. */
  readonly receipts: string;
  /** From this instant on, a worker that knows of expiry does not start the task. */
  readonly expiresAt?: number | undefined;
}

/** Behaviours of a protocol's workers that Carillon must allow for. A protocol sets only the flags that apply to it. */
export interface Habits {
  /** The protocol's own producers write a PENDING state before they send a task, and the workers read that state. */
  readonly startsPending?: true;
  /** A worker may end a task without sending a receipt, so the leader also looks in the result backend. */
  readonly mayEndSilently?: true;
  /** A worker that stops returns the messages it holds to the front of the queue, even revoked ones. */
  readonly givesBackOnStop?: true;
  /** A worker puts a task whose name it does not know back on the queue, and writes no state for it. */
  readonly requeuesUnknownTasks?: true;
  /** The workers park retries and delayed tasks in a set of their own until they are due. */
  readonly parksDelayedTasks?: true;
  /** The protocol's own producers give parked tasks a code, so cancelling that code must remove those tasks too. */
  readonly parksByCode?: true;
  /** Arguments carry their Go types, so a Go signature's arguments can be passed on unchanged. */
  readonly takesGoTypes?: true;
  /** Earlier results come before a task's own arguments, and so move each of those to a later place. */
  readonly putsResultsFirst?: true;
  /** Its queues lie inside the namespace, and only Node workers read them, so the broker knows who holds a message. */
  readonly hasOnlyNodeWorkers?: true;
  /**
   * A target is a service with no worker. The leader reads the target's one queue, and sends each message as a request.
   */
  readonly isCalledByLeader?: true;
}

/** How a protocol's workers use Redis as their broker. */
export interface RedisLayout {
  /** The command with which a message is added to a list, and the end at which workers take the oldest. */
  readonly push: "LPUSH" | "RPUSH";
  readonly oldestEnd: "LEFT" | "RIGHT";
  /** The workers also keep each parked task in a hash, keyed by the task's id. */
  readonly cachesParkedTasks?: boolean;
  /** What to tell an operator whose queue has lists in several Cluster slots. */
  readonly adviceOnSlots?: string;
  /** Refuses a queue whose key the workers use for something else. */
  checkQueue(route: Route): void;
  /** The keys of the queue's lists, most urgent first. */
  listsOf(route: Route): string[];
  /** The key of the list that holds the task's messages. */
  listOf(route: Route, task: Payload): string;
  /** The name to use for an inbox's list: `wanted`, or a substitute if the workers cannot send to that name. */
  receiptListName?(route: Route, wanted: string): string;
  /** A set and the member to add to it, if a worker needs that to find the inbox that this message names. */
  bindingFor?(message: string, route: Route, receipts: string): [key: string, member: string] | undefined;
  /** What to publish to make workers drop messages that they hold. */
  revocation?(route: Route, db: number, taskIds: readonly string[]): { channels: string[]; message: string };
  /** What to tell an operator if no worker has read a queue. If `key` exists in Redis, a worker has read the queue. */
  readerTrace?(route: Route): { key?: string; advice: string };
  /** Whether a text is one of this protocol's messages, even though `readDelivery` refuses it. */
  isOwnMessage?(text: string): boolean;
}

/** A message as AMQP carries it. */
export interface AmqpMessage {
  readonly body: Uint8Array;
  readonly headers: Readonly<Record<string, unknown>>;
  readonly contentType?: string | undefined;
  readonly contentEncoding?: string | undefined;
  readonly correlationId?: string | undefined;
  readonly priority?: number | undefined;
  /** When RabbitMQ is to drop the message, if it is still on its queue. */
  readonly dropAt?: number | undefined;
}

/** How workers are told to drop tasks over AMQP. */
export interface AmqpRevocation {
  /** The fanout exchange to which every worker listens. */
  exchangeOf(route: Route): string;
  revoke(taskIds: readonly string[]): AmqpMessage;
  /** If the message is a new worker's question for the revoked tasks: where the answer goes, and how it is written. */
  readQuestion(
    message: AmqpMessage,
  ): { exchange: string; routingKey: string; answer(taskIds: readonly string[]): AmqpMessage } | undefined;
}

/** How a protocol's workers use RabbitMQ. Carillon holds every message as the text that it would have on Redis. */
export interface AmqpLayout {
  toWire(text: string): AmqpMessage;
  fromWire(message: AmqpMessage): string;
  /**
   * The workers send receipts through an exchange of their own. If that is direct, they declare the inbox themselves,
   * with arguments that another declaration would have to match.
   */
  readonly usesOwnExchange?: true;
  readonly revocation?: AmqpRevocation;
}

/** What a step's message still lacks when it leaves for SQS. */
export interface SqsChanges {
  /** The inbox that the message names, and the queue that the settings put in its place. */
  readonly inbox?: readonly [named: string, actual: string] | undefined;
  /** The message's group, on a FIFO queue. */
  readonly group?: string | undefined;
}

/** How a protocol's workers use SQS. */
export interface SqsLayout {
  /** Whether the workers can be given a prefix for their queues' names, or a list of their queues' URLs. */
  readonly hasQueueOptions: boolean;
  /** The name that the workers give a queue in SQS. */
  nameOf(queue: string): string;
  toWire(text: string, changes: SqsChanges): string;
  fromWire(body: string): string;
}

/** How a protocol's workers record tasks' states in a result backend. */
export interface StateFormat {
  readonly stateRules: StateRules;
  /** The key at which the workers' own clients read a task's state. */
  stateKey(route: Route, taskId: string): string;
  encodeState(state: TaskState): string;
  readState(stored: Uint8Array): BackendState | undefined;
  /** How to write this state. `isHeld` says that a worker may still hold one of the task's attempts. */
  ruleFor(state: TaskState["state"], isHeld: boolean): WriteRule;
}

export interface Protocol {
  /** Protocols of one family read each other's receipts, and so share an inbox. This name is stored. */
  readonly family: string;
  readonly defaultQueue: string;
  readonly habits: Habits;
  readonly onRedis: RedisLayout;
  /** Absent if the protocol's workers cannot read from RabbitMQ. */
  readonly onAmqp?: AmqpLayout | undefined;
  /** Absent if the protocol's workers cannot read from SQS. */
  readonly onSqs?: SqsLayout | undefined;
  /** Absent if the protocol has no result backend. */
  readonly states?: StateFormat;
  /**
   * Checks a task's payload. Throws for anything that would harm a worker, and omits empty parts. `isText` says that it
   * comes from a file, a command or a request, and not from a program.
   */
  readPayload(given: GivenPayload, isText?: boolean, route?: Route): Payload;
  /** The message for one attempt. Throws `INVALID_INPUT` if the workers cannot take the earlier results. */
  encode(handOver: HandOver): string;
  /** Throws if the text is not a receipt. */
  readReceipt(text: string): Receipt;
  /** Parses a message for a Node worker, or throws. `defaultQueue` is for callbacks that name no queue. */
  readDelivery(text: string, route: Route, defaultQueue?: string): Delivery;
  /** The token and the code of a message that `encode` wrote, if there is a quicker way to them than `readDelivery`. */
  readLabel?(text: string): { token: Token; code: string } | undefined;
  /** A stored argument as `get` and `list` show it, if that is not the stored JSON itself. */
  showValue?(stored: Json): unknown;
  /** For `doctor`: what a run's error suggests about the set-up. The text is printed after the schedule's code. */
  adviceOnFailure?(error: string): string | undefined;
}

export const RECEIPT_TASKS = { ok: "carillon.ok", error: "carillon.error" } as const;
