import { fileJson } from "../../base/json.js";
import { type ImportedEntry, importedFile } from "../../imports/imported-file.js";
import { printLines } from "../output.js";

/** Prints the file on standard output, and the entries that it lacks on standard error. Those make the status 1. */
export function printImported(
  { json }: { json?: boolean },
  heading: readonly string[],
  entries: readonly ImportedEntry[],
): void {
  const schedules = entries.flatMap(({ schedule }) => (schedule ? [schedule] : []));
  const notes = entries.flatMap(({ origin, schedule, notes }) =>
    notes.length > 0 ? [{ origin, leftOut: !schedule, notes }] : [],
  );
  process.stdout.write(json ? `${fileJson({ schedules, "x-notes": notes })}\n` : importedFile(heading, entries));
  const leftOut = notes.filter(({ leftOut }) => leftOut);
  const summary = `${schedules.length} of ${entries.length} carried over, ${notes.length - leftOut.length} of them with a comment to read.`;
  printLines(
    [...leftOut.map(({ origin, notes }) => `Left out: ${origin}: ${notes.join(" ")}`), summary],
    process.stderr,
  );
  if (leftOut.length > 0) process.exitCode = 1;
}
