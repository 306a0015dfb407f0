// The stored text of a run's parts. The runs of one commit mostly have the same, so the latest of each is remembered.
import { jsonText, stringifyJson } from "../base/json.js";
import type { RunEnd, RunHead, StepRecord } from "../workflow/run.js";

function remembering<T>(isSame: (one: T, other: T) => boolean): (value: T) => string {
  let latest: { value: T; text: string } | undefined;
  return (value) => {
    if (!latest || !isSame(value, latest.value)) latest = { value, text: JSON.stringify(value) };
    return latest.text;
  };
}

const encodeSending = remembering<StepRecord>(
  (one, other) => one.attempt === other.attempt && one.sentAt === other.sentAt && one.wakeAt === other.wakeAt,
);
const encodeInstants = remembering<Pick<RunHead, "scheduledAt" | "startedAt">>(
  (one, other) => one.scheduledAt === other.scheduledAt && one.startedAt === other.startedAt,
);

export const encodeEnd = remembering<RunEnd>(
  (one, other) => one.state === other.state && one.finishedAt === other.finishedAt && one.error === other.error,
);

export function encodeStep(record: StepRecord): string {
  return record.phase === "sent" && !record.asked && !record.past ? encodeSending(record) : stringifyJson(record);
}

export function encodeHead(head: RunHead): string {
  const { code, scheduledAt, startedAt } = head;
  if (head.cause || head.trace) return JSON.stringify(head);
  return `{"code":${jsonText(code)},${encodeInstants({ scheduledAt, startedAt }).slice(1)}`;
}
