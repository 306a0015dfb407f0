// The plain shapes in which users describe work, and the functions that build them.
import type { MissedPolicy } from "../calendar/missed.js";
import type { Duration, When } from "../calendar/next-runs.js";
import type { OverlapPolicy } from "./definition.js";
import type { AnyTyped, Chained, Grouped, StartsAlone } from "./typed-shapes.js";

export interface Backoff {
  type: "fibonacci" | "fixed" | "linear" | "exponential";
  /** The first wait. Default 1 s. */
  delay?: Duration | undefined;
  /** The longest wait. */
  max?: Duration | undefined;
  /** From 0 to 1: each wait is shortened by up to this share of it. */
  jitter?: number | undefined;
}

/** Bounds on the steps that share a key, across all schedules, workers and shards. Give at least one of the two. */
export interface Throttle {
  /** Default: the task's name. */
  key?: string | undefined;
  /** How many of the key's steps may be on a queue or with a worker at a time. */
  concurrency?: number | undefined;
  /** At most `max` are handed over within any stretch of `per`. */
  rate?: { max: number; per: Duration } | undefined;
}

export interface TaskOptions {
  /** Keyword arguments. Go protocols have none. */
  kwargs?: Record<string, unknown> | undefined;
  /** The name of a configured target. */
  target?: string | undefined;
  queue?: string | undefined;
  priority?: number | undefined;
  /** Text, numbers and booleans. The Go protocols also take null, lists and objects. */
  headers?: Record<string, string | number | boolean | object | null> | undefined;
  /** This task is not given earlier results. */
  immutable?: boolean | undefined;
  /** Its result is not sent back, so on Celery it need not be JSON. */
  ignoreResult?: boolean | undefined;
  /** On the Go protocols, a worker that does not know the task's name drops it, and does not put it back. */
  ignoreWhenTaskNotRegistered?: boolean | undefined;
  /** Further attempts after a failure. Default 0; negative means without end. */
  retries?: number | undefined;
  /** The waits between attempts. Default 1, 2, 3, 5, … seconds. */
  backoff?: Backoff | undefined;
  /** Wait this long before the first attempt. */
  delay?: Duration | undefined;
  /** An attempt with no outcome this long after its hand-over has failed. */
  timeout?: Duration | undefined;
  /**
   * If no worker has taken the step this long after it was ready, it never runs, and its run is `SKIPPED`. With this,
   * `timeout` leaves out the time on the queue.
   */
  expires?: Duration | undefined;
  /** The step waits in the store until its key has room, first come first served. */
  throttle?: Throttle | undefined;
  /** Started with the task's result. */
  onSuccess?: readonly Workflow[] | undefined;
  /** Started with the error text when the last attempt has failed. */
  onError?: readonly Workflow[] | undefined;
}

export interface Task extends TaskOptions {
  task: string;
  args?: readonly unknown[] | undefined;
  /**
   * Says that `args` are all of the task's arguments. On Celery, where an earlier result would come before them, the task
   * is then not given that result. The `task` method of `defineTasks` sets this.
   */
  argsComplete?: boolean | undefined;
}

export interface Chain {
  chain: readonly Workflow[];
}

export interface Group {
  group: readonly Workflow[];
}

export interface Chord {
  chord: readonly Workflow[];
  callback: Workflow;
}

type GoField = Capitalize<string>;

/** A Vecna or machinery signature, group, chain or chord, as Go writes it in JSON. */
export type Signature = ({ Name: string } | { Tasks: readonly object[] } | { Group: object; Callback: object }) &
  Record<GoField, unknown>;

export type Workflow = Task | Chain | Group | Chord | Signature;

export interface Schedule extends When {
  run: Workflow & StartsAlone;
  /** Which occurrences are still sent when they are more than `grace` late. Default `once`. */
  missed?: MissedPolicy | undefined;
  /** How late an occurrence may be before it counts as missed. Default 60 s. */
  grace?: Duration | undefined;
  /** What an occurrence does while the previous run is unfinished. Default `allow`. */
  overlap?: OverlapPolicy | undefined;
  /** The schedule ends after this many runs. Skipped occurrences, triggers and backfills do not count. */
  limit?: number | undefined;
  /** The schedule pauses itself when this many runs in a row have failed. */
  pauseAfterFailures?: number | undefined;
  /** With `true` the schedule begins paused. This has no effect on a schedule that already exists. */
  paused?: boolean | Date | undefined;
}

export function task(name: string, args?: readonly unknown[], options?: TaskOptions): Task {
  return { task: name, ...(args === undefined ? {} : { args }), ...options };
}

/** Runs the steps one after another, each given the result of the one before. */
export function chain<Steps extends [AnyTyped, ...AnyTyped[]]>(...steps: Steps): Chained<Chain, Steps>;
export function chain(...steps: (Workflow | readonly Workflow[])[]): Chain;
export function chain(...steps: (Workflow | readonly Workflow[])[]): Chain {
  return { chain: steps.flat() };
}

/** Runs the members side by side. Its result is their results, in order, and `[]` if it has none. */
export function group<Members extends [AnyTyped, ...AnyTyped[]]>(...members: Members): Grouped<Group, Members>;
export function group<Members extends readonly AnyTyped[] | []>(members: Members): Grouped<Group, Members>;
export function group(...members: (Workflow | readonly Workflow[])[]): Group;
export function group(...members: (Workflow | readonly Workflow[])[]): Group {
  return { group: members.flat() };
}

/** Runs the members side by side, then the callback with their results. */
export function chord<Members extends readonly AnyTyped[] | [], Callback extends AnyTyped>(
  members: Members,
  callback: Callback,
): Chained<Chord, [Grouped<Group, Members>, Callback]>;
export function chord(members: readonly Workflow[], callback: Workflow): Chord;
export function chord(members: readonly Workflow[], callback: Workflow): Chord {
  return { chord: members, callback };
}
