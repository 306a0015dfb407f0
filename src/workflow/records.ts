// What is stored of a run and of its steps.
import { roughSize } from "../base/size.js";
import type { Carrier } from "../base/tracing.js";
import type { Output } from "../protocols/outputs.js";

interface PastAttempt {
  readonly attempt: number;
  readonly sentAt: number | undefined;
  readonly finishedAt: number;
  readonly error: string;
  readonly stack?: string;
}

/**
 * A step that the run has not reached has no record, or an `idle` one after a retry of the run. This shape is stored.
 */
export interface StepRecord {
  readonly phase: "waiting" | "sent" | "succeeded" | "failed" | "expired" | "canceled" | "idle";
  /** How many times the step has been handed over. */
  readonly attempt: number;
  readonly sentAt?: number;
  /** When a waiting step is to be sent, or a sent one given up on. */
  readonly wakeAt?: number;
  readonly finishedAt?: number;
  readonly output?: Output;
  readonly error?: string;
  readonly stack?: string;
  /** How many attempts do not count against `retries`: those that called `retryIn`, or preceded a retry of the run. */
  readonly asked?: number;
  /** The failed attempts before this one, oldest first. */
  readonly past?: readonly PastAttempt[];
  /** The attempts that timed out while a worker held them, and have sent no receipt since. Any may yet succeed. */
  readonly unanswered?: readonly number[];
  /** What keeps a waiting step in the store, apart from its timer. */
  readonly heldBy?: "throttle" | "pause";
  /** When a step that has been held first became ready. It decides the step's place in line. */
  readonly readyAt?: number;
  /** Names the step's claim on its throttle key, from joining the line until its attempt ends. It is never reused. */
  readonly ticket?: string;
  /** When the step expires. It is dropped once a worker is known to have taken the step. */
  readonly expiresAt?: number;
  /** The expiry has passed, and the broker cannot tell whether a worker had taken the step by then. */
  readonly mayHaveExpired?: true;
  /** When the attempt's time ran out, while the decision waits for the receipts that had arrived by then. */
  readonly overdueAt?: number;
}

/** This shape is stored. */
export interface RunHead {
  readonly code: string;
  readonly scheduledAt: number;
  readonly startedAt: number;
  readonly cause?: "trigger" | "backfill";
  readonly trace?: Carrier;
  /** The page of the index of runs in which it is listed when it ends. */
  readonly page?: number;
}

/** This shape is stored. */
export interface RunEnd {
  readonly state: "SUCCESS" | "FAILURE" | "CANCELED" | "SKIPPED";
  readonly finishedAt: number;
  readonly error?: string;
}

export function isOpen(record: StepRecord | undefined): boolean {
  return record?.phase === "waiting" || record?.phase === "sent";
}

export function bytesOf(record: StepRecord | undefined): number {
  return record
    ? roughSize(record.output?.values) + roughSize(record.error) + roughSize(record.stack) + roughSize(record.past)
    : 0;
}

/** Whether a sent step's record has more to it than its attempt and its instants. */
export function hasExtras({ ticket, expiresAt, mayHaveExpired, overdueAt }: StepRecord): boolean {
  return (ticket ?? expiresAt ?? mayHaveExpired ?? overdueAt) !== undefined;
}
