import type { Command } from "commander";
import { DateTime } from "luxon";
import { nextRuns } from "../calendar/next-runs.js";
import { readTiming } from "../calendar/timing.js";
import { print, table, timeText } from "./output.js";
import { flagsOf, settingsFor, subcommand, wholeNumber } from "./session.js";

export function addNextCommand(program: Command): void {
  subcommand(program, "next <spec>", "list the coming runs of a cron spec; needs no Redis")
    .option("--timezone <zone>", "such as Europe/Berlin (default: the configured zone, else UTC)")
    .option("--count <count>", "how many runs to list", wholeNumber, 5)
    .option("--after <instant>", "list the runs after this (default: now)")
    .option("--code <code>", "the code that seeds H in the spec")
    .action((cron: string, _, command: Command) => {
      const flags = flagsOf<{ timezone?: string; count: number; after?: string; code?: string }>(command);
      const { code = "", count, after } = flags;
      const context = { code, timezone: settingsFor(flags, "command").timezone, bareNumbers: "refused" } as const;
      const { timezone = "UTC" } = readTiming({ cron, timezone: flags.timezone }, context);
      const next = nextRuns({ code, cron, timezone }, { after, count });
      const local = (date: Date): string =>
        DateTime.fromJSDate(date, { zone: timezone }).setLocale("en").toFormat("ccc yyyy-LL-dd HH:mm:ss ZZ");
      print(flags, { cron, timezone, next }, () =>
        table([[timezone, "UTC"], ...next.map((date) => [local(date), timeText(date)])]),
      );
    });
}
