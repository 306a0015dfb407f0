import "./base/polyfills.js";

export { CarillonError, type ErrorCode, type Problem } from "./base/errors.js";
export type { Logger } from "./base/logger.js";
export type { DeadLetter } from "./brokers/dead-letter.js";
export { type Duration, type Instant, nextRuns } from "./calendar/next-runs.js";
export { Carillon, type Client } from "./client/carillon.js";
export type {
  Change,
  DeadLetters,
  QueueContents,
  QueuePause,
  Registered,
  Retried,
  RunFilter,
  RunInfo,
  RunSummary,
  ScheduleInfo,
  Scheduler,
  StepInfo,
  TypedRegistered,
} from "./client/types.js";
export type { Options } from "./config/options.js";
export type { State } from "./protocols/states.js";
export type { CancelReply, CarillonEvent, ChangeRecord, Status } from "./store/reports.js";
export { defineTasks, type NodeTasks, type Tasks, validated } from "./worker/typed.js";
export type { ContextAfter, Handler, Middleware, TaskContext, Worker, WorkerOptions } from "./worker/types.js";
export {
  type Chain,
  type Chord,
  chain,
  chord,
  type Group,
  group,
  type Schedule,
  type Task,
  type TaskOptions,
  task,
  type Workflow,
} from "./workflow/shapes.js";
export type { Typed, TypedCode } from "./workflow/typed-shapes.js";
