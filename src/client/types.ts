// What the library's calls return.

import type { Duration } from "../calendar/next-runs.js";
import type { State } from "../protocols/protocol.js";
import type { DeadLetter } from "../store/reports.js";
import type { Schedule } from "../workflow/shapes.js";

export interface Registered {
  code: string;
  /** Undefined if it is paused, or has no further occurrence. */
  next: Date | undefined;
  /** Set if it was registered, but may not do what was meant. */
  warning?: string;
}

/** A schedule as it is stored. Durations are in milliseconds, and defaults are left out. */
export interface ScheduleInfo extends Schedule {
  code: string;
  every?: number;
  at?: Date;
  in?: number;
  start?: Date;
  end?: Date;
  jitter?: number;
  grace?: number;
  /** When it next runs, jitter included. Undefined while it is paused. */
  next: Date | undefined;
  /** Since when it has been paused. */
  paused?: Date;
  /** What was said when it was last paused or resumed. */
  note?: string;
  /** What is left of each backfill. */
  backfills?: { next: Date; to: Date }[];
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
  /** Only over HTTP: it has a result, which was left out for the size of the run. */
  resultOmitted?: true;
  error: string | undefined;
  /** Where a Node handler threw that error, and its causes. */
  stack?: string;
  /** The last ten attempts that failed and were retried, oldest first. */
  failures: { attempt: number; at: Date; error: string; stack?: string }[];
}

export interface RunInfo {
  id: string;
  code: string;
  cause: "schedule" | "trigger" | "backfill";
  /** The occurrence that the run serves. */
  scheduledAt: Date;
  startedAt: Date;
  finishedAt: Date | undefined;
  state: State;
  result: unknown;
  /** Only over HTTP: it has a result, which was left out for the size of the run. */
  resultOmitted?: true;
  /** Why it failed or was skipped. */
  error: string | undefined;
  /** In the order in which the workflow names them. */
  steps: StepInfo[];
}

export interface ResultOptions {
  /** Default: wait for as long as it takes. */
  timeout?: Duration | undefined;
  /** Wait for this run, such as the one that `trigger` has named. */
  runId?: string | undefined;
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

/** What `apply` does, or would do, with one code. */
export interface Change {
  code: string;
  /** `ended`: it has run its course or been cancelled, and stays so. `undeclared`: it has left the list, and still runs. */
  action: "created" | "changed" | "unchanged" | "ended" | "pruned" | "undeclared";
  before?: ScheduleInfo | undefined;
  after?: ScheduleInfo | undefined;
}

export interface ApplyOptions {
  /** Names the list. Only what was declared under this name can be pruned. */
  name: string;
  dryRun?: boolean | undefined;
  /** Cancels what this list declared before and no longer does. */
  prune?: boolean | undefined;
  /** Prunes even if the list is empty, or would lose most of its schedules. */
  force?: boolean | undefined;
}

export interface QueueContents {
  queue: string;
  depth: number;
  /** In the order in which workers will take them. One that cannot be read has no `id` and no `task`. */
  messages: {
    id: string | undefined;
    task: string | undefined;
    args: unknown[];
    kwargs: Record<string, unknown>;
    code: string | undefined;
  }[];
}
