// Turns what Python has said of an app's beat entries into schedules.
import { quote } from "../../base/errors.js";
import { digest } from "../../base/ids.js";
import { LIMITS } from "../../base/limits.js";
import { isLongerThan, shorten } from "../../base/text.js";
import { formatDuration, SECOND } from "../../calendar/duration.js";
import { nextRuns, type When } from "../../calendar/next-runs.js";
import { DEFAULT_TARGET } from "../../workflow/definition.js";
import { checkedEntry, type ImportedEntry } from "../imported-file.js";
import type { BeatEntry, BeatMessage, BeatReport, EndedEntry } from "./beat-report.js";
import type { CeleryTarget } from "./target.js";
import { timingOf } from "./timing.js";

/** Even in the widest characters, this much of a name fits in a code. */
const SHORT_NAME = 60;

export interface CeleryImport {
  readonly entries: readonly ImportedEntry[];
  /** These would never run again, so nothing is lost with them. */
  readonly ended: readonly EndedEntry[];
}

function withoutUndefined(fields: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

/** Celery names an entry that has no name after its task and all of its arguments. */
function codeOf(name: string): string {
  if (!isLongerThan(name, LIMITS.codeBytes)) return name;
  return `${shorten(name, SHORT_NAME)}${digest(name).slice(0, 8)}`;
}

/** Celery counts an expiry from the sending, and Carillon from the end of the delay. */
function expiryOf({ expires, countdown }: BeatMessage): string | undefined {
  return expires
    ? formatDuration(Math.max(1, Math.round((expires - Math.max(0, countdown ?? 0)) * SECOND)))
    : undefined;
}

function taskOf(message: BeatMessage, target: string): Record<string, unknown> {
  const { task, args, kwargs, headers, queue, priority, countdown, timeLimit, ignoreResult } = message;
  return withoutUndefined({
    task,
    args: args.length > 0 ? args : undefined,
    // It is written even when empty, because that makes `apply` refuse the task for a target of Go workers.
    kwargs,
    target: target === DEFAULT_TARGET ? undefined : target,
    queue,
    priority: priority || undefined,
    headers: Object.keys(headers).length > 0 ? headers : undefined,
    delay: countdown && countdown > 0 ? formatDuration(countdown * SECOND) : undefined,
    timeout: timeLimit ? formatDuration(timeLimit * SECOND) : undefined,
    expires: expiryOf(message),
    ignore_result: ignoreResult || undefined,
  });
}

function importEntry(entry: BeatEntry, target: CeleryTarget, now: number): ImportedEntry | EndedEntry {
  const { name, message } = entry;
  const timing = timingOf(entry, now);
  if ("ended" in timing) return { name, ended: timing.ended };
  if ("leftOut" in timing) return { origin: name, notes: [timing.leftOut] };
  const code = codeOf(name);
  const paused = entry.isEnabled ? undefined : true;
  const schedule = withoutUndefined({ code, ...timing.fields, paused, run: taskOf(message, target.name) });
  const notes = [...entry.notes, ...timing.notes];
  if (code !== name) notes.push(`Its name, ${quote(name)}, is too long for a code.`);
  if (message.timeLimit && !message.expires)
    notes.push("Its time_limit is now a timeout, which also counts the time on the queue.");
  const context = { targets: target.targets, timezone: "UTC", bareNumbers: "refused", isText: true } as const;
  const checked = checkedEntry({ origin: name, schedule, notes }, context);
  const isBounded = entry.timing.kind === "rrule" || schedule.end !== undefined;
  if (checked.schedule && isBounded && nextRuns(schedule as When, { after: new Date(now), count: 1 }).length === 0)
    return { name, ended: "it has no occurrence left" };
  return checked;
}

export function importCelery(report: BeatReport, target: CeleryTarget, now: number): CeleryImport {
  const outcomes = report.entries.map((entry) => {
    if ("leftOut" in entry) return { origin: entry.name, notes: [entry.leftOut] };
    return "ended" in entry ? entry : importEntry(entry, target, now);
  });
  return {
    entries: outcomes.filter((outcome) => "origin" in outcome),
    ended: outcomes.filter((outcome) => "ended" in outcome),
  };
}
