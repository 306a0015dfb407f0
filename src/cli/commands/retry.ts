// The command that retries one failed run, or all that a filter finds.
import { createInterface } from "node:readline/promises";
import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import type { Carillon } from "../../client/carillon.js";
import type { Retried, RunFilter } from "../../client/types.js";
import { counted, print, table } from "../output.js";
import { progressBar } from "../progress.js";
import { addFilterFlags, filterOf } from "../run-filter.js";
import { type CommonFlags, flagsOf, subcommand, withApp } from "../session.js";

const SKIPPED_SHOWN = 20;

type Flags = CommonFlags & RunFilter & { run?: string; all?: boolean; dryRun?: boolean; yes?: boolean };

function linesOf({ count, skipped }: Retried, verb: string): string[] {
  const rows = skipped.slice(0, SKIPPED_SHOWN).map(({ code, runId, reason }) => ["skipped", code, runId, reason]);
  return [
    ...table(rows),
    `${verb} ${counted(count, "run")}${skipped.length > 0 ? `; ${skipped.length} skipped` : ""}.`,
  ];
}

async function isConfirmed(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`${question} [y/N] `).catch(() => undefined);
  if (answer === undefined) process.stderr.write("\n");
  terminal.close();
  return /^y(?:es)?$/i.test(answer?.trim() ?? "");
}

async function retryMany(app: Carillon, given: RunFilter, flags: Flags): Promise<void> {
  let filter = given;
  if (flags.dryRun || !flags.yes) {
    // Runs that start while the question is open are not part of the answer.
    filter = { to: new Date(app.admin.now), ...given };
    const planned = await app.retryRuns(filter, { dryRun: true });
    if (flags.dryRun || planned.count === 0)
      return print(flags, planned, () => linesOf(planned, flags.dryRun ? "Would retry" : "Retried"));
    const what = counted(planned.count, "failed run");
    if (!process.stdin.isTTY) throw invalid("--yes", `is needed to retry ${what}, since there is no terminal to ask`);
    if (!(await isConfirmed(`Retry ${what}?`))) {
      process.exitCode = 1;
      return;
    }
  }
  const bar = progressBar("Retrying");
  const retried = await app.retryRuns(filter, { onProgress: bar.update }).finally(bar.end);
  print(flags, retried, () => linesOf(retried, "Retried"));
}

function retry(code: string | undefined, flags: Flags): Promise<void> {
  const filter = filterOf(flags, code);
  if (code === undefined) {
    if (flags.run !== undefined) throw invalid("--run", "needs the run's code");
    if (!flags.all && Object.keys(filter).length === 0)
      throw invalid("", "give a code, a filter such as --task, or --all");
    if (flags.prefix === "") throw invalid("--prefix", "must not be empty; for every failed run, give --all");
    return withApp(flags, (app) => retryMany(app, filter, flags));
  }
  if (flags.all || flags.dryRun) throw invalid(flags.all ? "--all" : "--dry-run", "cannot go with a code");
  return withApp(flags, async (app) => {
    const reply = await app.retry(code, flags.run);
    print(flags, reply, () => [`Retrying the run ${reply.runId} of ${code}.`]);
  });
}

export function addRetryCommand(program: Command): void {
  addFilterFlags(
    subcommand(program, "retry [code]", "take a failed run, or all that a filter finds, on from the failed steps"),
  )
    .option("--run <id>", "with a code: the run (default: the latest)")
    .option("--all", "every failed run that is kept")
    .option("--dry-run", "only count the runs")
    .option("-y, --yes", "do not ask first")
    .action((code: string | undefined, _, command: Command) => retry(code, flagsOf(command)));
}
