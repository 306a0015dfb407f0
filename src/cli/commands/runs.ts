// The command that lists one code's runs, or finds runs among those of all codes.
import type { Command } from "commander";
import { invalid, notFound } from "../../base/errors.js";
import type { Carillon } from "../../client/carillon.js";
import type { RunFilter, RunSummary } from "../../client/types.js";
import { foundRunsTable, runsTable } from "../describe.js";
import { print, timeText } from "../output.js";
import { addFilterFlags, filterOf } from "../run-filter.js";
import { flagsOf, subcommand, wholeNumber, withApp } from "../session.js";

type Flags = ReturnType<typeof flagsOf<RunFilter & { limit: number }>>;

async function listRunsOf(app: Carillon, code: string, flags: Flags): Promise<void> {
  const schedule = await app.get(code);
  const runs = await app.runs(code, { limit: flags.limit });
  if (runs.length === 0 && !schedule) throw notFound(code);
  print(flags, runs, () =>
    runs.length > 0 ? runsTable(runs) : [`No runs yet; the first is at ${timeText(schedule?.next)}.`],
  );
}

async function findRuns(app: Carillon, filter: RunFilter, flags: Flags): Promise<void> {
  const { limit } = flags;
  if (limit < 1) throw invalid("limit", "must be at least 1");
  const found: RunSummary[] = [];
  for await (const run of app.findRuns(filter)) if (found.push(run) > limit) break;
  const runs = found.slice(0, limit);
  const more = found.length > limit ? ["There are more; raise --limit to see them."] : [];
  print(flags, runs, () => (runs.length > 0 ? [...foundRunsTable(runs), ...more] : ["No runs found."]));
}

export function addRunsCommand(program: Command): void {
  addFilterFlags(subcommand(program, "runs [code]", "list a schedule's runs, or find runs of all codes, newest first"))
    .option("--limit <count>", "the most runs to list", wholeNumber, 20)
    .option("--state <state>", "only runs in this state, such as failure or unfinished")
    .action((code: string | undefined, _, command: Command) => {
      const flags: Flags = flagsOf(command);
      const filter = filterOf(flags, code);
      return withApp(flags, (app) =>
        code === undefined ? findRuns(app, filter, flags) : listRunsOf(app, code, flags),
      );
    });
}
