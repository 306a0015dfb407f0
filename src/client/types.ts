// What the library's calls return.
import type { DeadLetter } from "../brokers/dead-letter.js";
import type { Duration, Instant } from "../calendar/next-runs.js";
import type { State } from "../protocols/states.js";
import type { IfExists } from "../workflow/definition.js";
import type { Schedule } from "../workflow/shapes.js";
import type { TypedCode } from "../workflow/typed-shapes.js";

// Re-exported because the CLI, the HTTP API, the dashboard and `carillon/testing` get these types through the client.
export type { CancelReply, CarillonEvent, ChangeRecord, Status } from "../store/reports.js";
export type { WorkerOptions } from "../worker/types.js";

export interface Registered {
  code: string;
  /** When the schedule next runs. Undefined if it is paused, or has no further occurrence. */
  next: Date | undefined;
  /**
   * What `schedule`, `send` or `scheduleMany` did. `ended` means that the same schedule has run already, and is not
   * started again; `ifExists` can ask for that.
   */
  action?: "created" | "changed" | "unchanged" | "ended";
  /** Set if the schedule was registered, but may not do what was meant. */
  warning?: string;
}

/** What registering a typed workflow gives. `result` takes its type from the code. */
export interface TypedRegistered<Result> extends Registered {
  code: TypedCode<Result>;
}

export type SendOptions = Omit<Schedule, "run"> & RegisterOptions;

export interface RegisterOptions {
  /**
   * What to do if the code is in use.
   * - `update`, the default: a changed definition replaces the old, and the same one changes nothing.
   * - `restart`: it counts from now and runs anew, even if nothing has changed.
   * - `keep`: one that is pending or running is left as it is, and one that has ended starts anew.
   * - `fail`: rejects with `ALREADY_EXISTS`, unless the code has been cancelled or forgotten.
   */
  ifExists?: IfExists | undefined;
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
  /** When the schedule next runs, jitter included. Undefined while it is paused. */
  next: Date | undefined;
  /** When the schedule was paused. */
  paused?: Date;
  /** The note that was given when the schedule was last paused or resumed. */
  note?: string;
  /** What is left of each backfill. */
  backfills?: { next: Date; to: Date }[];
}

/** What a step waits for in the store. Later releases may add reasons. */
export interface Waiting {
  reason: "delay" | "retry" | "throttle" | "pause";
  /** For `throttle`. */
  key?: string;
  /** For `delay` and `retry`: when the wait is over. */
  until?: Date;
}

export interface QueuePause {
  queue: string;
  /** Empty for the default target. */
  target: string;
  /** False if the queue was in that state already. */
  changed: boolean;
  /** Set if no target or task is known to use a queue of this name. */
  warning?: string;
}

export interface StepInfo {
  /** The task's id, under which the protocol's own clients find its state. */
  id: string;
  task: string;
  queue: string;
  state: State;
  /** Set while the step waits in the store, and not on its queue. */
  waiting?: Waiting;
  /** How many times the step has been handed over. */
  attempts: number;
  sentAt: Date | undefined;
  finishedAt: Date | undefined;
  result: unknown;
  /** Only over HTTP: set if the step has a result that was left out because the run is too large. */
  resultOmitted?: true;
  error: string | undefined;
  /** The stack trace of a Node handler's error and its causes, or a Celery task's traceback. */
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
  /** Only over HTTP: set if the run has a result that was left out because the run is too large. */
  resultOmitted?: true;
  /** Why the run failed or was skipped. */
  error: string | undefined;
  /** In the order in which the workflow names them. */
  steps: StepInfo[];
}

/** A run without its steps and its result. */
export type RunSummary = Omit<RunInfo, "steps" | "result" | "resultOmitted">;

export interface RunFilter {
  /** `UNFINISHED` stands for every state of a run that has not ended. */
  state?: State | "UNFINISHED" | undefined;
  /** Finds the failed runs whose error has the same first line as this, apart from ids, numbers and addresses. */
  error?: string | undefined;
  /** The name of any task in the run's workflow. */
  task?: string | undefined;
  /** The beginning of the run's code. */
  prefix?: string | undefined;
  /** The earliest start. */
  from?: Instant | undefined;
  /** The latest start. */
  to?: Instant | undefined;
}

export interface RetryOptions {
  /** Only counts the runs. */
  dryRun?: boolean | undefined;
  onProgress?: ((done: number, total: number) => void) | undefined;
}

export interface Retried {
  /** How many runs were retried, or would be. */
  count: number;
  /** The failed runs that fit the filter and were left as they are. */
  skipped: { code: string; runId: string; reason: string }[];
}

export interface ResultOptions {
  /** Default: wait for as long as it takes. */
  timeout?: Duration | undefined;
  /** Wait for the run with this id, such as the id that `trigger` returned. */
  runId?: string | undefined;
}

export interface Scheduler {
  /** Registers the declared schedules, and resolves once this scheduler leads or has found that another does. */
  start(): Promise<void>;
  /** Hands leadership on at once. */
  stop(): Promise<void>;
  readonly isLeader: boolean;
  /** @internal */
  readonly shardsLed: number;
}

/** The dead letters of one queue. */
export interface DeadLetters {
  /** Newest first; at most `limit`, by default 100. */
  list(options?: { limit?: number | undefined }): Promise<DeadLetter[]>;
  /** Puts the dead letters back on the queue, and resolves to how many were found. */
  retry(ids: readonly string[] | "all"): Promise<number>;
  /** Discards the dead letters, and resolves to how many were found. */
  purge(ids: readonly string[] | "all"): Promise<number>;
}

/** What `apply` does, or would do, with one code. */
export interface Change {
  code: string;
  /**
   * `ended` means that the schedule has finished or been cancelled, and is not restarted. `undeclared` means that it is
   * no longer in the list, but still runs.
   */
  action: "created" | "changed" | "unchanged" | "ended" | "pruned" | "undeclared";
  before?: ScheduleInfo | undefined;
  after?: ScheduleInfo | undefined;
  /** Set if the schedule was created or changed, but its timing may not do what was meant. */
  warning?: string;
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
  /** In the order in which workers will take them. A message that cannot be read has no `id` and no `task`. */
  messages: {
    id: string | undefined;
    task: string | undefined;
    args: unknown[];
    kwargs: Record<string, unknown>;
    code: string | undefined;
  }[];
}
