// What a program sees of the Node worker.
import type { Duration } from "../calendar/next-runs.js";

export interface TaskContext {
  /** The task's id. It stays the same across attempts, so it can serve as an idempotency key. */
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  readonly headers: Record<string, unknown>;
  /** From 1. */
  readonly attempt: number;
  /** The schedule's code. This and the next two are undefined if Carillon did not send the task. */
  readonly code: string | undefined;
  readonly runId: string | undefined;
  readonly scheduledAt: Date | undefined;
}

// biome-ignore lint/suspicious/noExplicitAny: a handler may declare whatever types its arguments have
export type Handler = (args: any, context: TaskContext) => unknown;

export interface WorkerOptions {
  /** Handlers by task name. */
  tasks: Record<string, Handler>;
  /** How many tasks run at a time. Default 10. */
  concurrency?: number | undefined;
  /** Default: the target's queue. */
  queue?: string | undefined;
  /** The configured target whose protocol and queue to use. Default: the default target. */
  target?: string | undefined;
  /** What this worker holds goes back on the queue after this long without a heartbeat from it. Default 30 s. */
  lease?: Duration | undefined;
}

export interface Worker {
  /** Resolves once the worker is taking tasks. */
  start(): Promise<void>;
  /** Takes no more tasks, and resolves when those that are running have ended. */
  stop(): Promise<void>;
}
