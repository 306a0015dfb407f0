// Describes a schedule's timing and its coming runs for people to read.
import { DateTime } from "luxon";
import { readSpec } from "./cron/spec.js";
import { fieldsInWords } from "./cron/words.js";
import { DAY, formatDuration } from "./duration.js";
import { isoText } from "./instant.js";
import { comingOccurrences } from "./next-runs.js";
import { readRule } from "./rrule/rule.js";
import { ruleInWords, ruleNotes } from "./rrule/words.js";
import { firingTime, intervalOf, patternOf, type Timing, wallStartOf } from "./timing.js";
import { zoneOf } from "./zone.js";
import { noteOnZone } from "./zone-names.js";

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
  if (timing.rrule !== undefined) return ruleInWords(readRule(timing.rrule), wallStartOf(timing));
  const spec = timing.cron === undefined ? undefined : readSpec(timing.cron, code);
  if (!spec || !("fields" in spec)) return timing.in ? `Once, after ${formatDuration(timing.in)}` : "Once, now";
  try {
    return fieldsInWords(spec.fields);
  } catch {
    return spec.text;
  }
}

/** The ways in which a timing may not do what its writer expects, each with the spelling that would. */
export function notesOn(timing: Timing, code: string): readonly string[] {
  const { cron, rrule, timezone } = timing;
  if (timezone === undefined) return [];
  const notes = rrule === undefined ? readSpec(cron, code).notes : ruleNotes(readRule(rrule), wallStartOf(timing));
  const onZone = noteOnZone(timezone);
  return onZone && intervalOf(timing, code) === undefined ? [...notes, onZone] : notes;
}

function clockNote(timing: Timing, code: string, instant: number): string | undefined {
  const pattern = patternOf(timing, code);
  if (!pattern || pattern.followsRealTime) return undefined;
  const change = zoneOf(timing.timezone).changeBetween(instant - DAY, instant + DAY);
  if (!change) return undefined;
  const [wall, shift] = [instant + change.before, change.after - change.before];
  const time = isoText(wall).slice(11, 16);
  if (shift < 0)
    return instant < change.at && instant >= change.at + shift
      ? `${time} comes twice that day; it runs the first time only`
      : undefined;
  const isMoved = instant >= change.at && instant < change.at + shift && pattern.nextWallTime(wall) === wall;
  return isMoved ? `moved: the clocks skip ${time} that day` : undefined;
}

export function explainRuns(timing: Timing, code: string, zone: string, after: number, count: number): ExplainedRun[] {
  return comingOccurrences(timing, code, after, count).map((occurrence) => {
    const at = firingTime(timing, code, occurrence);
    const local = DateTime.fromMillis(at, { zone, locale: "en" }).toFormat("ccc yyyy-LL-dd HH:mm:ss ZZ");
    return { at: new Date(at), local, note: clockNote(timing, code, occurrence) };
  });
}
