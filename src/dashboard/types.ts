// The types of what the HTTP API sends, all derived from the server's own declarations.
import type { z } from "zod";
import type { CarillonEvent, ScheduleInfo } from "../client/types.js";
import type * as replies from "../http/replies.js";
import type { CheckedTask, CheckedWorkflow } from "../workflow/definition.js";

export type { Problem } from "../base/errors.js";
export type { Duration } from "../calendar/next-runs.js";

type Reply<Name extends keyof typeof replies> = z.output<(typeof replies)[Name]>;

/** A value as it arrives in JSON, where an instant is ISO text. */
type AsJson<T> = T extends Date ? string : T extends object ? { [Key in keyof T]: AsJson<T[Key]> } : T;

export type Task = CheckedTask;
export type Workflow = CheckedWorkflow;

export type Schedule = AsJson<Omit<ScheduleInfo, "run">> &
  Pick<Reply<"schedule">, "words" | "recent"> & { run: Workflow };
export type BriefSchedule = Omit<Schedule, "run"> & Required<Pick<Reply<"schedule">, "summary">>;
export type Run = Omit<Reply<"run">, "workflow"> & { workflow?: Workflow };
export type RunSummary = Reply<"runSummary">;
export type FailureGroups = Reply<"failureGroups">;
export type Retried = Reply<"retried">;
export type ChangeRecord = Reply<"changeLog">["changes"][number];
export type RunFilter = Partial<Record<"state" | "task" | "error" | "prefix" | "from" | "to", string>>;
export type State = Run["state"];
export type Step = Run["steps"][number];
export type Attempt = Step["failures"][number];
export type Status = Reply<"status">;
export type Failure = Reply<"recentFailures">["failures"][number];
export type Upcoming = Reply<"upcoming">["runs"][number];
export type Preview = Reply<"preview">;
export type Queue = Reply<"queues">["queues"][number];
export type Contents = Reply<"messages">;
export type DeadLetter = Reply<"deadLetters">["letters"][number];
export type Worker = Reply<"workers">["workers"][number];
export type Cancellation = Reply<"canceled">;
export type Change = AsJson<CarillonEvent>;
export type Registered = Reply<"registered">;
