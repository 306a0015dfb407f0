// The flags that pick runs from those of all codes.
import type { Command } from "commander";
import { invalid } from "../base/errors.js";
import type { RunFilter } from "../client/types.js";

const NAMES = ["state", "task", "error", "prefix", "from", "to"] as const;

export function addFilterFlags(command: Command): Command {
  return command
    .option("--task <name>", "only runs whose workflow has this task")
    .option("--error <text>", "only failed runs whose error has this whole first line, apart from ids and numbers")
    .option("--prefix <text>", "only runs whose code begins with this")
    .option("--from <instant>", "only runs that started at this instant or later")
    .option("--to <instant>", "only runs that started at this instant or earlier");
}

/** Has only the flags that were given. Throws if there are any beside a code. */
export function filterOf(flags: RunFilter, code: string | undefined): RunFilter {
  const given = NAMES.filter((name) => flags[name] !== undefined);
  if (code !== undefined && given[0])
    throw invalid(`--${given[0]}`, "cannot go with a code; use --prefix in place of the code");
  return Object.fromEntries(given.map((name) => [name, flags[name]]));
}
