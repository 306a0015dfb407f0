// The command that lists who changed what.
import type { Command } from "commander";
import type { ChangeRecord } from "../../client/types.js";
import { print, table, timeText } from "../output.js";
import { flagsOf, subcommand, wholeNumber, withApp } from "../session.js";

function subjectOf({ code, runId, queue, target }: ChangeRecord): string {
  if (code === undefined) return `the queue ${queue}${target && ` of ${target}`}`;
  return runId ? `${code}, run ${runId}` : code;
}

export function addChangesCommand(program: Command): void {
  subcommand(program, "changes [code]", "list who changed, paused, triggered, retried or cancelled what, newest first")
    .option("--prefix <text>", "only codes that begin with this")
    .option("--limit <count>", "the most to list", wholeNumber, 20)
    .action((code: string | undefined, _, command: Command) => {
      const flags = flagsOf<{ prefix?: string; limit: number }>(command);
      return withApp(flags, async (app) => {
        const changes = await app.changes({ code, prefix: flags.prefix, limit: flags.limit });
        const rows = changes.map((change) => [timeText(change.at), change.by, change.action, subjectOf(change)]);
        print(flags, changes, () =>
          rows.length > 0 ? table([["AT", "BY", "ACTION", "ON"], ...rows]) : ["No changes."],
        );
      });
    });
}
