import type { Command } from "commander";
import { within } from "../../base/errors.js";
import { explainRuns, inWords } from "../../calendar/explain.js";
import { readInstant } from "../../calendar/instant.js";
import { readTiming } from "../../calendar/read-timing.js";
import { readZone } from "../../calendar/zone.js";
import { print, table, timeText } from "../output.js";
import { flagsOf, settingsFor, subcommand, wholeNumber } from "../session.js";

export function addNextCommand(program: Command): void {
  subcommand(program, "next <spec>", "explain a cron spec and list its coming runs; needs no Redis")
    .option("--timezone <zone>", "such as Europe/Berlin (default: the configured zone, else UTC)")
    .option("--count <count>", "how many runs to list", wholeNumber, 5)
    .option("--after <instant>", "list the runs after this (default: now)")
    .option("--code <code>", "the code that seeds H in the spec")
    .action((cron: string, _, command: Command) => {
      const flags = flagsOf<{ timezone?: string; count: number; after?: string; code?: string }>(command);
      const { code = "", count, after } = flags;
      const context = { code, timezone: settingsFor(flags, "command").timezone, bareNumbers: "refused" } as const;
      const timing = readTiming({ cron, timezone: flags.timezone }, context);
      const { timezone = "UTC" } = timing;
      const from = after === undefined ? Date.now() : within("--after", () => readInstant(after, readZone(timezone)));
      const runs = explainRuns(timing, code, timezone, from, Math.min(count, 100_000));
      const words = inWords(timing, code);
      print(flags, { cron, timezone, words, next: runs.map(({ at }) => at), runs }, () => [
        words,
        "",
        ...table([[timezone, "UTC", ""], ...runs.map(({ at, local, note = "" }) => [local, timeText(at), note])]),
      ]);
    });
}
