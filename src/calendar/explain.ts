// Describes a schedule's timing and its coming runs for people to read.
import cronstrue from "cronstrue";
import { DateTime } from "luxon";
import { readSpec } from "./cron/spec.js";
import { DAY, formatDuration } from "./duration.js";
import { isoText } from "./instant.js";
import { comingOccurrences } from "./next-runs.js";
import { firingTime, intervalOf, type Timing } from "./timing.js";
import { readZone } from "./zone.js";

export interface ExplainedRun {
  readonly at: Date;
  /** The wall clock in the schedule's zone. */
  readonly local: string;
  /** Explains how a clock change affects this run, if one does. */
  readonly note: string | undefined;
}

export function inWords(timing: Timing, code: string): string {
  const interval = intervalOf(timing, code);
  if (interval !== undefined) return `Every ${formatDuration(interval)}`;
  if (timing.at !== undefined) return `Once, at ${isoText(timing.at)}`;
  const spec = timing.cron === undefined ? undefined : readSpec(timing.cron, code);
  if (!spec || !("fields" in spec)) return timing.in ? `Once, after ${formatDuration(timing.in)}` : "Once, now";
  const { text, day, weekday } = spec.fields;
  try {
    const words = cronstrue.toString(text.replaceAll("?", "*"), { use24HourTimeFormat: true });
    return day.open || weekday.open ? words : words.replace(/, and on /, ", and also on ");
  } catch {
    return spec.text;
  }
}

function clockNote(timing: Timing, code: string, instant: number): string | undefined {
  const spec = timing.cron === undefined ? undefined : readSpec(timing.cron, code);
  if (!spec || !("fields" in spec) || spec.fields.hour.open) return undefined;
  const change = readZone(timing.timezone).changeBetween(instant - DAY, instant + DAY);
  if (!change) return undefined;
  const [wall, shift] = [instant + change.before, change.after - change.before];
  const time = isoText(wall).slice(11, 16);
  if (shift < 0)
    return instant < change.at && instant >= change.at + shift
      ? `${time} comes twice that day; it runs the first time only`
      : undefined;
  const isMoved = instant >= change.at && instant < change.at + shift && spec.pattern.nextWallTime(wall) === wall;
  return isMoved ? `moved: the clocks skip ${time} that day` : undefined;
}

export function explainRuns(timing: Timing, code: string, zone: string, after: number, count: number): ExplainedRun[] {
  return comingOccurrences(timing, code, after, count).map((occurrence) => {
    const at = firingTime(timing, code, occurrence);
    const local = DateTime.fromMillis(at, { zone, locale: "en" }).toFormat("ccc yyyy-LL-dd HH:mm:ss ZZ");
    return { at: new Date(at), local, note: clockNote(timing, code, occurrence) };
  });
}
