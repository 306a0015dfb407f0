// The worker's side of a wire protocol: what a message asks for, and what has to be written once it has run.
import type { JsonObject } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { readTaskId, type Token } from "./tokens.js";

/** A message to put on a list, now or at an instant. */
export interface Dispatch {
  /** The id of the task in the message. */
  readonly id: string;
  readonly list: string;
  readonly message: string;
  readonly at?: number;
}

/**
 * Access to the records that a chord's members share in the result backend. Go and Celery count members differently.
 */
export interface ChordLedger {
  /** Reads the values at these keys. */
  read(keys: readonly string[]): Promise<(string | null)[]>;
  /** Go: marks a group's chord as triggered. True if this task triggered it, now or on an earlier delivery. */
  trigger(groupId: string, taskId: string): Promise<boolean>;
  /** Celery: adds a member's entry. Returns all entries in order if this task was the last member to finish. */
  join(groupKey: string, taskId: string, index: number | undefined, entry: string): Promise<string[] | undefined>;
}

export interface Effects {
  /** Keys and values for the result backend. They are written before the dispatches are sent. */
  readonly states: (readonly [key: string, value: string])[];
  readonly dispatches: Dispatch[];
  /** Runs once the states are written, and returns the effects that depend on a chord's other members. */
  readonly chord?: (ledger: ChordLedger) => Promise<Effects | undefined>;
  /** Keys in the result backend to delete once the dispatches have been sent. */
  readonly keysToDelete?: readonly string[];
  /** The message becomes a dead letter. A delivery sets this when a task that no scheduler sent fails for good. */
  readonly isDead?: boolean;
  /** The only dispatch is a success receipt, which the scheduler can use without reading the task's state. */
  readonly isReceiptOnly?: boolean;
}

export interface Failure {
  readonly error: string;
  /** The stack trace of the error that a Node handler threw, followed by those of its causes, or a task's traceback. */
  readonly stack?: string;
  /** No further attempt is to be made. */
  readonly final?: boolean;
  /** The handler asks for another attempt after this long, whatever retries are left. */
  readonly retryIn?: number;
  /** If the task has retries left, the next attempt waits at least this long. */
  readonly leastWait?: number;
  /** The task has not been started, because it had expired. */
  readonly isExpired?: boolean;
}

export const EXPIRED: Failure = { error: "expired", final: true, isExpired: true };

export interface PastFailure {
  readonly attempt: number;
  readonly at: number;
  readonly error: string;
}

/** The parts of a request that come from its step. The rest comes from the target's settings. */
export interface StepRequest {
  readonly body: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly timeout: number | undefined;
  readonly ignoreResult: boolean;
}

export interface Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs: Record<string, unknown>;
  /** The earlier result or error, on a protocol that keeps it apart from `args`. */
  readonly previous?: unknown;
  readonly headers: Record<string, unknown>;
  /** Set if Carillon's scheduler sent the message. */
  readonly token: Token | undefined;
  /** Counted from 1. */
  readonly attempt: number;
  readonly dropIfUnregistered: boolean;
  /** Set if a Node worker must leave the message to the protocol's own workers. Holds the reason, for the log. */
  readonly whyUnsupported?: string | undefined;
  readonly notBefore?: number | undefined;
  /** An expiry in the protocol's own terms. The scheduler's is in the headers: see `expiryIn`. */
  readonly expiresAt?: number | undefined;
  /** In milliseconds. */
  readonly timeLimit?: number | undefined;
  /** Set on a protocol whose tasks are requests to a service. */
  readonly request?: StepRequest;
  started(now: number): Effects;
  /** Throws `INVALID_INPUT` if the result cannot be sent on. */
  succeeded(result: unknown, now: number): Effects;
  failed(failure: Failure, now: number): Effects;
  /** For a step that was stopped because its run was cancelled. */
  canceled(now: number): Effects;
  expired?(now: number): Effects;
}

/** Thrown for a message whose task name is readable, but whose body only that task's own workers can decode. */
export class UnreadableBodyError extends Error {
  constructor(
    readonly task: unknown,
    message: string,
  ) {
    super(message);
  }
}

export function tokenIn(id: string, headers: Record<string, unknown>): Token | undefined {
  const step = "carillon_attempt" in headers ? readTaskId(id) : undefined;
  return step && { runId: step.runId, step: step.step, attempt: Number(headers.carillon_attempt) };
}

/** The receipt headers in which a Node worker gives the scheduler a failure's details, beyond the error's text. */
export function failureHeaders({ final, retryIn, leastWait, stack, isExpired }: Failure): JsonObject {
  return {
    ...(stack && { carillon_stack: stack }),
    ...(isExpired && { carillon_expired: "1" }),
    ...(final && { carillon_final: "1" }),
    ...(retryIn !== undefined && { carillon_retry_in: String(retryIn) }),
    ...(leastWait !== undefined && { carillon_least_wait: String(leastWait) }),
  };
}

/**
 * A task that Carillon did not send has no run to record its failures, so its message carries them between attempts.
 */
export function failuresIn(headers: Record<string, unknown>): PastFailure[] {
  if (headers.carillon_failures === undefined) return [];
  try {
    const failures: unknown = JSON.parse(String(headers.carillon_failures));
    return Array.isArray(failures) ? failures.filter((failure) => Number.isInteger(failure?.attempt)) : [];
  } catch {
    return [];
  }
}

export function withFailure({ headers, attempt }: Delivery, error: string, at: number): PastFailure[] {
  return [...failuresIn(headers), { attempt, at, error: error.slice(0, 1000).toWellFormed() }].slice(
    -LIMITS.attemptsKept,
  );
}
