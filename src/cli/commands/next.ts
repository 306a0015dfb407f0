import type { Command } from "commander";
import { within } from "../../base/errors.js";
import { explainRuns, inWords, notesOn } from "../../calendar/explain.js";
import { readInstant } from "../../calendar/instant.js";
import { readTiming } from "../../calendar/read-timing.js";
import { readZone } from "../../calendar/zone.js";
import { print, table, timeText } from "../output.js";
import { flagsOf, settingsFor, subcommand, wholeNumber } from "../session.js";

export function addNextCommand(program: Command): void {
  subcommand(program, "next <spec>", "explain a cron spec or an rrule, and list its coming runs; needs no Redis")
    .option("--timezone <zone>", "such as Europe/Berlin (default: the configured zone, else UTC)")
    .option("--start <instant>", "no run before this; an rrule is counted from it")
    .option("--count <count>", "how many runs to list", wholeNumber, 5)
    .option("--after <instant>", "list the runs after this (default: now)")
    .option("--code <code>", "the code that seeds H in the spec")
    .action((spec: string, _, command: Command) => {
      const flags = flagsOf<{ timezone?: string; start?: string; count: number; after?: string; code?: string }>(
        command,
      );
      const { code = "", count, after } = flags;
      const context = { code, timezone: settingsFor(flags, "command").timezone, bareNumbers: "refused" } as const;
      const given = /\bFREQ\s*=|RRULE:/i.test(spec) ? { rrule: spec } : { cron: spec };
      const timing = readTiming({ ...given, timezone: flags.timezone, start: flags.start }, context);
      const { timezone = "UTC" } = timing;
      const from = after === undefined ? Date.now() : within("--after", () => readInstant(after, readZone(timezone)));
      const runs = explainRuns(timing, code, timezone, from, Math.min(count, 100_000));
      const [words, notes] = [inWords(timing, code), notesOn(timing, code)];
      print(flags, { ...given, timezone, words, notes, next: runs.map(({ at }) => at), runs }, () => [
        words,
        ...notes.map((note) => `Note: ${note}`),
        "",
        ...(runs.length === 0 && count > 0
          ? ["It has no further run."]
          : table([[timezone, "UTC", ""], ...runs.map(({ at, local, note = "" }) => [local, timeText(at), note])])),
      ]);
    });
}
