// What the library's calls return.

import type { Duration } from "../calendar/next-runs.js";
import type { State } from "../protocols/protocol.js";
import type { DeadLetter } from "../store/reports.js";
import type { Schedule } from "../workflow/shapes.js";

export interface Registered {
  code: string;
  /** Undefined if the schedule's only occurrence has been sent or skipped already. */
  next: Date | undefined;
}

/** A schedule as it is stored. Durations are in milliseconds, and defaults are left out. */
export interface ScheduleInfo extends Schedule {
  code: string;
  every?: number;
  at?: Date;
  in?: number;
  grace?: number;
  next: Date | undefined;
}

export interface StepInfo {
  /** The task's id, under which its own ecosystem's clients find its state. */
  id: string;
  task: string;
  queue: string;
  state: State;
  /** How many times it has been handed over. */
  attempts: number;
  sentAt: Date | undefined;
  finishedAt: Date | undefined;
  result: unknown;
  error: string | undefined;
  /** The last ten attempts that failed and were retried, oldest first. */
  failures: { attempt: number; at: Date; error: string }[];
}

export interface RunInfo {
  id: string;
  code: string;
  /** The occurrence that the run serves. */
  scheduledAt: Date;
  startedAt: Date;
  finishedAt: Date | undefined;
  state: State;
  result: unknown;
  /** Why it failed or was skipped. */
  error: string | undefined;
  /** In the order in which the workflow names them. */
  steps: StepInfo[];
}

export interface ResultOptions {
  /** Default: wait for as long as it takes. */
  timeout?: Duration | undefined;
}

export interface Scheduler {
  /** Registers the declared schedules, and resolves once it leads or has found that another does. */
  start(): Promise<void>;
  /** Hands leadership on at once. */
  stop(): Promise<void>;
  readonly isLeader: boolean;
}

/** The dead letters of one queue. */
export interface DeadLetters {
  /** Newest first; at most `limit`, by default 100. */
  list(options?: { limit?: number | undefined }): Promise<DeadLetter[]>;
  /** Puts them back on the queue, and gives how many it found. */
  retry(ids: readonly string[] | "all"): Promise<number>;
  /** Discards them, and gives how many it found. */
  purge(ids: readonly string[] | "all"): Promise<number>;
}
