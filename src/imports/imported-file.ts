// Writes another scheduler's entries as a file that `apply` reads, with comments on what could not be carried over.
import { Document, type Node, type YAMLSeq } from "yaml";
import { Problems } from "../base/errors.js";
import { readSchedule, type ScheduleContext } from "../workflow/read-schedule.js";
import { forYaml } from "./yaml-values.js";

export interface ImportedEntry {
  /** Tells a person where the entry came from, such as its name or its line. */
  readonly origin: string;
  /** The schedule as a file would hold it. It is absent if the entry is left out. */
  readonly schedule?: Readonly<Record<string, unknown>> | undefined;
  /** How the schedule differs from the entry, or why the entry is left out. */
  readonly notes: readonly string[];
}

/** Leaves an entry out, with the cause, if `apply` would refuse its schedule. */
export function checkedEntry(entry: ImportedEntry, context: ScheduleContext): ImportedEntry {
  if (!entry.schedule) return entry;
  const problems = new Problems();
  problems.check("", () => readSchedule(entry.schedule, context));
  if (problems.list.length === 0) return entry;
  return {
    origin: entry.origin,
    notes: problems.list.map(({ field, message }) => (field ? `${field}: ${message}` : message)),
  };
}

/** A line break or another control character in a user's text must not end the comment that quotes it. */
export function commentOf(lines: readonly string[]): string {
  return lines.map((line) => ` ${line.replace(/[\p{Cc}\u2028\u2029\ufffe\uffff]/gu, " ")}`).join("\n");
}

export function importedFile(heading: readonly string[], entries: readonly ImportedEntry[]): string {
  const carried = entries.filter(({ schedule }) => schedule);
  const document = new Document(
    { schedules: carried.map(({ schedule = {} }) => forYaml(schedule)) },
    { aliasDuplicateObjects: false },
  );
  const { items } = document.get("schedules") as YAMLSeq<Node>;
  for (const [index, { notes }] of carried.entries()) {
    if (notes.length > 0) (items[index] as Node).commentBefore = commentOf(notes);
  }
  const leftOut = entries.flatMap(({ origin, schedule, notes }) =>
    schedule ? [] : [`Left out: ${origin}`, ...notes.map((note) => `  ${note}`)],
  );
  document.commentBefore = commentOf(heading);
  if (leftOut.length > 0) document.comment = commentOf(leftOut);
  return document.toString({ lineWidth: 0, doubleQuotedAsJSON: true });
}
