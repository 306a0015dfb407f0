// The worker's side of a wire protocol: what a message asks for, and what has to be written once it has run.
import type { JsonObject } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { readTaskId, type Token } from "./tokens.js";

/** A message to put on a list, now or at an instant. */
export interface Dispatch {
  /** The id of its task. */
  readonly id: string;
  readonly list: string;
  readonly message: string;
  readonly at?: number;
}

/** What a chord's members share in the result backend. Each ecosystem has its own way of counting them. */
export interface ChordLedger {
  /** The values of keys. */
  read(keys: readonly string[]): Promise<(string | null)[]>;
  /** Go: marks a group's chord as triggered. True if that fell to this task, now or on an earlier delivery. */
  trigger(groupId: string, taskId: string): Promise<boolean>;
  /** Celery: adds a member's entry. Gives all entries in order if this task's was the last to come. */
  join(groupKey: string, taskId: string, index: number | undefined, entry: string): Promise<string[] | undefined>;
}

export interface Effects {
  /** Keys and values for the result backend. They are written first. */
  readonly states: (readonly [key: string, value: string])[];
  readonly dispatches: Dispatch[];
  /** Runs once the states are written, for what depends on a chord's other members. */
  readonly chord?: (ledger: ChordLedger) => Promise<Effects | undefined>;
  /** Keys in the result backend to delete once the dispatches have gone. */
  readonly spent?: readonly string[];
  /** The task has failed for good, and no scheduler knows of it. */
  readonly isDead?: boolean;
  /** It reports a success to the scheduler, which needs no state for that. */
  readonly isReceiptOnly?: boolean;
}

export interface Failure {
  readonly error: string;
  /** Where a Node handler threw, and the causes. */
  readonly stack?: string;
  /** No further attempt is to be made. */
  readonly final?: boolean;
  /** The handler asks for another attempt after this long, whatever retries are left. */
  readonly retryIn?: number;
}

export interface PastFailure {
  readonly attempt: number;
  readonly at: number;
  readonly error: string;
}

export interface Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs: Record<string, unknown>;
  readonly headers: Record<string, unknown>;
  /** Set if Carillon's scheduler sent the message. */
  readonly token: Token | undefined;
  /** From 1. */
  readonly attempt: number;
  readonly dropIfUnregistered: boolean;
  /** One of Vecna's periodic tasks, whose worker has to send the next occurrence. */
  readonly isPeriodic?: boolean;
  readonly notBefore?: number | undefined;
  readonly expiresAt?: number | undefined;
  /** In milliseconds. */
  readonly timeLimit?: number | undefined;
  started(now: number): Effects;
  /** Throws `INVALID_INPUT` if the result cannot be sent on. */
  succeeded(result: unknown, now: number): Effects;
  failed(failure: Failure, now: number): Effects;
  /** For a step that was stopped because its run was cancelled. */
  canceled(now: number): Effects;
  expired?(now: number): Effects;
}

/** A message that names its task, and whose body only that task's own workers can read. */
export class ForeignBody extends Error {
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

/** How a Node worker tells the scheduler more than an error's text. */
export function failureHeaders({ final, retryIn, stack }: Failure): JsonObject {
  return {
    ...(stack && { carillon_stack: stack }),
    ...(final && { carillon_final: "1" }),
    ...(retryIn !== undefined && { carillon_retry_in: String(retryIn) }),
  };
}

/** A foreign task has no run to remember its failures, so its message carries them from one attempt to the next. */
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
