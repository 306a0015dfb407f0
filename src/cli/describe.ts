// Formats schedules and runs as text for the terminal.
import { stringifyJson } from "../base/json.js";
import { snakeCase } from "../base/schema.js";
import { shorten } from "../base/text.js";
import { formatDuration } from "../calendar/duration.js";
import type { RunInfo, RunSummary, ScheduleInfo, StepInfo } from "../client/types.js";
import { asWritten } from "../workflow/as-written.js";
import { table, timeText } from "./output.js";

const MOST_STEPS = 50;

export function whenText({ cron, rrule, timezone, every, at, in: wait }: ScheduleInfo): string {
  if (cron !== undefined) return /^(?:CRON_)?TZ=|^@every|^rate/i.test(cron) ? cron : `${cron} (${timezone})`;
  if (rrule !== undefined) return `${rrule} (${timezone})`;
  if (every !== undefined) return `every ${formatDuration(every)}`;
  if (at !== undefined) return `at ${timeText(at)}`;
  return wait === undefined ? "now" : `once, after ${formatDuration(wait)}`;
}

export function nextText({ next, paused }: ScheduleInfo): string {
  return paused ? "paused" : timeText(next);
}

/** Table rows for the policies that are set, the operator's note and any backfills under way. */
export function detailRows(schedule: ScheduleInfo): string[][] {
  const written = asWritten(schedule);
  const policies = ["start", "end", "jitter", "missed", "grace", "overlap", "limit", "pauseAfterFailures"].flatMap(
    (key) => {
      const value = written[key];
      return value === undefined ? [] : [`${snakeCase(key)} ${value instanceof Date ? timeText(value) : value}`];
    },
  );
  const backfills = (schedule.backfills ?? []).map(({ next, to }) => [
    "Backfill",
    `${timeText(next)} to ${timeText(to)} still to come`,
  ]);
  return [["Policies", policies.join(", ")], ["Note", schedule.note ?? ""], ...backfills].filter(
    ([, text]) => text !== "",
  );
}

function waitingText({ waiting, queue }: StepInfo): string | undefined {
  if (waiting?.reason === "throttle") return `waits for the throttle key ${JSON.stringify(waiting.key)}`;
  if (waiting?.reason === "pause") return `waits for the paused queue ${JSON.stringify(queue)}`;
  return waiting && `waits for its ${waiting.reason} until ${timeText(waiting.until)}`;
}

function outcomeText(item: RunInfo | StepInfo): string {
  const { result, error } = item;
  const waiting = ("steps" in item ? item.steps : [item]).map(waitingText).find(Boolean);
  return shorten(error ?? waiting ?? (result === undefined ? "" : stringifyJson(result)), 160);
}

export function runsTable(runs: readonly RunInfo[]): string[] {
  return table([
    ["RUN", "SCHEDULED", "STATE", "RESULT"],
    ...runs.map((run) => [run.id, timeText(run.scheduledAt), run.state, outcomeText(run)]),
  ]);
}

export function foundRunsTable(runs: readonly RunSummary[]): string[] {
  return table([
    ["CODE", "RUN", "STARTED", "STATE", "ERROR"],
    ...runs.map((run) => [run.code, run.id, timeText(run.startedAt), run.state, shorten(run.error ?? "", 160)]),
  ]);
}

/** If there are too many steps to list, those that have failed or are being retried come first. */
export function stepsTable({ steps }: RunInfo): string[] {
  const rank = ({ state }: StepInfo): number => (state === "FAILURE" ? 0 : state === "RETRY" ? 1 : 2);
  const shown = (steps.length > MOST_STEPS ? steps.toSorted((one, other) => rank(one) - rank(other)) : steps)
    .slice(0, MOST_STEPS)
    .map((step) => [step.task, step.queue, step.state, String(step.attempts), outcomeText(step)]);
  const rest = steps.length > shown.length ? [`and ${steps.length - shown.length} more steps; --json shows all`] : [];
  return [...table([["STEP", "QUEUE", "STATE", "ATTEMPTS", "RESULT"], ...shown]), ...rest];
}

/** The stack or traceback of the first failed step that has one. */
export function stackLines({ steps }: RunInfo): string[] {
  const failed = steps.find(({ state, stack }) => state === "FAILURE" && stack);
  return failed?.stack
    ? ["", `Where ${failed.task} failed:`, ...failed.stack.split("\n").map((line) => `  ${line}`)]
    : [];
}
