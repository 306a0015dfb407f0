// The public types of the Node worker.
import type { Logger } from "../base/logger.js";
import type { Duration } from "../calendar/next-runs.js";

export interface TaskContext<Resources = unknown> {
  /** The task's id. It stays the same across attempts, so it can serve as an idempotency key. */
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  /** Keyword arguments. Empty on a protocol that has none, such as the Go protocols. */
  readonly kwargs: Record<string, unknown>;
  /**
   * On the `node` protocol: the result of what came before, which is a list after a group, or the error's text in an
   * `onError`. Undefined if nothing came before. The other protocols put it among the arguments.
   */
  // biome-ignore lint/suspicious/noExplicitAny: a handler knows what comes before it, as it knows its arguments
  readonly previous?: any;
  readonly headers: Record<string, unknown>;
  /** The attempt's number, counted from 1. */
  readonly attempt: number;
  /** The schedule's code. This and the next two are undefined if Carillon did not send the task. */
  readonly code: string | undefined;
  readonly runId: string | undefined;
  readonly scheduledAt: Date | undefined;
  /** The app's logger, with the task's name and id on every line. */
  readonly logger: Logger;
  /** What the worker's `setup` returned. */
  readonly resources: Resources;
  /**
   * Aborted when the run is cancelled, the attempt times out, or the worker's stop timeout runs out. Its reason is a
   * `CarillonError` with the code `RUN_CANCELED`, `TIMEOUT` or `CLOSED`.
   */
  readonly signal: AbortSignal;
  /** Ends this attempt by throwing, and asks for another after `delay`. That uses up none of the task's retries. */
  readonly retryIn: (delay: Duration, reason?: string) => never;
  /** Fails the task by throwing, whatever retries it has left. */
  readonly giveUp: (reason: string) => never;
}

/** The context of a handler that follows a step whose result is a `Previous`, on the `node` protocol. */
export interface ContextAfter<Previous, Resources = unknown> extends TaskContext<Resources> {
  readonly previous: Previous;
}

// biome-ignore lint/suspicious/noExplicitAny: a handler may declare whatever types its arguments and `previous` have
export type AnyHandler<Resources> = (args: any, context: ContextAfter<any, Resources>) => unknown;

// biome-ignore lint/suspicious/noExplicitAny: a handler may declare whatever types its arguments have
export type Handler<Resources = unknown> = (args: any, context: TaskContext<Resources>) => unknown;

/** Wraps every handler. `next` runs the inner middleware and the handler, with new arguments if any are passed. */
export type Middleware<Resources = unknown> = (
  args: unknown[],
  context: TaskContext<Resources>,
  next: (args?: unknown[]) => Promise<unknown>,
) => unknown;

/** Hooks are awaited. An error from a hook is logged, and changes no task's outcome. */
export interface Hooks<Resources = unknown> {
  /** Called before the worker takes tasks. While it gives false or throws, the worker takes none. */
  beforeConsume?: (() => boolean | Promise<boolean>) | undefined;
  beforeTask?: ((context: TaskContext<Resources>) => unknown) | undefined;
  onError?: ((error: unknown, context: TaskContext<Resources>) => unknown) | undefined;
  afterTask?:
    | ((context: TaskContext<Resources>, outcome: { result: unknown } | { error: unknown }) => unknown)
    | undefined;
}

export interface Limit {
  /** How many of this task one worker runs at a time. */
  concurrency?: number | undefined;
  /** At most `max` of these tasks start in any period of length `per`, across all of the namespace's Node workers. */
  rate?: { max: number; per: Duration } | undefined;
}

/** A program that stands in for a handler. */
export interface Command {
  /** The program and its fixed arguments. No shell is involved. */
  run: readonly string[];
  cwd?: string | undefined;
  /** Added to the worker's own environment. */
  env?: Record<string, string> | undefined;
  /** Fixed text for its standard input, in place of the task's arguments. */
  input?: string | undefined;
  /** How many bytes of its output become the result. Default 65,536. */
  maxOutput?: number | undefined;
}

export interface WorkerOptions<Resources = unknown> {
  /** Handlers by task name. */
  tasks?: Record<string, AnyHandler<Resources>> | undefined;
  /** Programs by task name. */
  commands?: Record<string, Command> | undefined;
  /** How many tasks run at a time. Default 10. */
  concurrency?: number | undefined;
  /** Concurrency and rate limits by task name. */
  limits?: Record<string, Limit> | undefined;
  /** The configured target whose protocol and queue to use. Default: the default target. */
  target?: string | undefined;
  /** A list to read in strict order, or weights by name. Default: the target's queue. */
  queues?: readonly string[] | Record<string, number> | undefined;
  /** The first middleware in the list is the outermost. */
  middleware?: readonly Middleware<Resources>[] | undefined;
  hooks?: Hooks<Resources> | undefined;
  /** Runs at each start, and gives `context.resources`. */
  setup?: (() => Resources | Promise<Resources>) | undefined;
  /** Runs at each stop, after the last task. */
  teardown?: ((resources: Resources) => unknown) | undefined;
  /** How long `stop` waits for running tasks before it aborts them and puts them back. Default 30 s. */
  stopTimeout?: Duration | undefined;
  /** After this long without a heartbeat, the worker's tasks go back on their queues. Default 30 s. */
  lease?: Duration | undefined;
}

export interface Worker {
  /** Resolves once the worker is taking tasks. */
  start(): Promise<void>;
  /** Takes no more tasks, and waits for those that are running. A later call may give a shorter `timeout`. */
  stop(options?: { timeout?: Duration | undefined }): Promise<void>;
}
