// Turns stored schedules and runs into the shapes that the library returns.
import { messageOf } from "../base/errors.js";
import { nextRunOf, type Position } from "../policy/state.js";
import type { State } from "../protocols/states.js";
import { taskIdOf } from "../protocols/tokens.js";
import { resultOf } from "../protocols/values/results.js";
import type { DamagedRun, OutlinedRun, StoredRun } from "../store/runs/runs.js";
import type { StoredCode } from "../store/schedules/catalog.js";
import { damaged, decodeRecord } from "../store/schedules/records.js";
import { absentOf } from "../workflow/absent-results.js";
import type { Definition, Routes } from "../workflow/definition.js";
import { type Step, throttleKeyOf } from "../workflow/plan.js";
import { plainWorkflowFor, workflowFor } from "../workflow/portable.js";
import type { StepRecord } from "../workflow/records.js";
import type { Workflow } from "../workflow/shapes.js";
import type { RunInfo, ScheduleInfo, StepInfo, Waiting } from "./types.js";

export function dateOf(instant: number | undefined): Date | undefined {
  return instant === undefined ? undefined : new Date(instant);
}

/** With `values: "raw"` the view is only fit to serialise as JSON, and keeps floats such as 1.0 apart from integers. */
export function definitionView(
  definition: Definition,
  position: Position,
  targets?: Routes,
  values: "plain" | "raw" = "plain",
): ScheduleInfo {
  const { code, timing, policy, body } = definition;
  const { paused, backfills } = position.state;
  const { note } = paused ?? position.state;
  const instants = (["at", "start", "end"] as const).flatMap((key) =>
    timing[key] === undefined ? [] : [[key, dateOf(timing[key])]],
  );
  return {
    code,
    ...timing,
    ...Object.fromEntries(instants),
    ...policy,
    run: (values === "raw" ? workflowFor(body, targets, values) : plainWorkflowFor(body, targets)) as Workflow,
    next: dateOf(nextRunOf(definition, position)),
    ...(paused && { paused: new Date(paused.at) }),
    ...(note !== undefined && { note }),
    ...(backfills && { backfills: backfills.map(({ next, to }) => ({ next: new Date(next), to: new Date(to) })) }),
  };
}

/** Throws `DAMAGED` if the record cannot be read. */
export function scheduleView({ code, record = "", due }: StoredCode, targets: Routes, values?: "raw"): ScheduleInfo {
  try {
    const decoded = decodeRecord(code, record);
    return definitionView(decoded, { state: decoded.state, due }, targets, values);
  } catch (error) {
    throw damaged("schedule", code, messageOf(error));
  }
}

function stateOf(record: StepRecord | undefined, runState: State | undefined, reported: State | undefined): State {
  if (record?.phase === "succeeded") return "SUCCESS";
  if (record?.phase === "failed") return "FAILURE";
  if (record?.phase === "expired") return "SKIPPED";
  if (runState !== undefined) return runState === "CANCELED" ? runState : "SKIPPED";
  if (record?.phase === "waiting") return record.attempt > 0 ? "RETRY" : "PENDING";
  if (reported === undefined || reported === "PENDING" || reported === "RETRY")
    return record?.past ? "RETRY" : (reported ?? "PENDING");
  // The worker's own SUCCESS or FAILURE does not count until its receipt has been read.
  return reported === "RECEIVED" ? reported : "STARTED";
}

function waitingOf(step: Step, record: StepRecord | undefined): Waiting | undefined {
  if (record?.phase !== "waiting") return undefined;
  if (record.heldBy === "throttle") return { reason: "throttle", key: throttleKeyOf(step) };
  if (record.heldBy) return { reason: record.heldBy };
  const reason = record.past ? "retry" : step.task.delay && "delay";
  return reason && record.readyAt === undefined ? { reason, until: dateOf(record.wakeAt) } : undefined;
}

/** `reportedState` is what the result backend says of a step that has been handed over. */
export function runView({ run, end, isOpen }: StoredRun, reportedState: (step: Step) => State | undefined): RunInfo {
  const endState = end?.state ?? (isOpen ? undefined : "CANCELED");
  const steps = run.plan.steps.map((step): StepInfo => {
    const record = run.records.get(step.index);
    const waiting = isOpen ? waitingOf(step, record) : undefined;
    return {
      id: taskIdOf(run.id, step.index),
      task: step.task.task,
      queue: step.route.queue,
      state: stateOf(record, endState, reportedState(step)),
      ...(waiting && { waiting }),
      attempts: record?.attempt ?? 0,
      sentAt: dateOf(record?.sentAt),
      finishedAt: dateOf(record?.finishedAt),
      result: record?.output && resultOf(record.output),
      ...(run.absent?.has(step.index) && { resultOmitted: true }),
      error: record?.error,
      ...(record?.stack && { stack: record.stack }),
      failures: (record?.past ?? []).map(({ attempt, finishedAt, error, stack }) => ({
        attempt,
        at: new Date(finishedAt),
        error,
        ...(stack && { stack }),
      })),
    };
  });
  const has = (state: State): boolean => steps.some((step) => step.state === state);
  const openState = has("RETRY") ? "RETRY" : steps.every((step) => step.state === "PENDING") ? "PENDING" : "STARTED";
  const { resultOmitted, ...outline } = outlineView({ id: run.id, head: run.head, end, isOpen });
  const view: RunInfo = { ...outline, state: endState ?? openState, steps };
  if (!resultOmitted) return view;
  const { root } = run.plan;
  return absentOf(run, root).length > 0
    ? { ...view, resultOmitted }
    : { ...view, result: resultOf(run.outputsOf(root)) };
}

/** What can be said of a run without reading its steps. */
export function outlineView({ id, head, end, isOpen }: Omit<OutlinedRun, "revision">): RunInfo {
  return {
    id,
    code: head.code,
    cause: head.cause ?? "schedule",
    scheduledAt: new Date(head.scheduledAt),
    startedAt: new Date(head.startedAt),
    finishedAt: dateOf(end?.finishedAt),
    state: end?.state ?? (isOpen ? "STARTED" : "CANCELED"),
    result: undefined,
    ...(end?.state === "SUCCESS" && { resultOmitted: true }),
    error: end?.error,
    steps: [],
  };
}

export function damagedRunView({ id, head, damage, end }: DamagedRun, code: string): RunInfo {
  if (head && end && end.state !== "SUCCESS") return outlineView({ id, head, end, isOpen: false });
  const [scheduledAt, startedAt] = [new Date(head?.scheduledAt ?? 0), new Date(head?.startedAt ?? 0)];
  const { message: error } = damaged("run", id, damage);
  return {
    id,
    code,
    cause: "schedule",
    scheduledAt,
    startedAt,
    finishedAt: undefined,
    state: "FAILURE",
    result: undefined,
    error,
    steps: [],
  };
}
