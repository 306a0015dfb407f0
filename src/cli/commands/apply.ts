import type { Command } from "commander";
import { isObject, stringifyJson } from "../../base/json.js";
import { groupBy } from "../../base/lists.js";
import { shorten } from "../../base/text.js";
import type { Change } from "../../client/types.js";
import { readScheduleFile, scheduleFileSchema } from "../../config/schedule-file.js";
import { workflowText } from "../../workflow/as-text.js";
import { asWritten } from "../../workflow/as-written.js";
import { whenText } from "../describe.js";
import { print } from "../output.js";
import { progressBar } from "../progress.js";
import { flagsOf, settingsFor, subcommand, withApp } from "../session.js";

const MOST_SHOWN = 200;
const CODES_NAMED = 10;

/** A line for each field that differs. */
function differences(before: unknown, after: unknown, path: string): string[] {
  if (Array.isArray(before) && Array.isArray(after) && before.length === after.length) {
    return after.flatMap((item, index) => differences(before[index], item, `${path}[${index}]`));
  }
  if (isObject(before) && isObject(after)) {
    return Object.keys({ ...before, ...after }).flatMap((key) =>
      differences(before[key], after[key], path ? `${path}.${key}` : key),
    );
  }
  const [from, to] = [before, after].map((value) => (value === undefined ? "(none)" : stringifyJson(value))) as [
    string,
    string,
  ];
  return from === to ? [] : [`    ${path}: ${shorten(from)} → ${shorten(to)}`];
}

function linesOf({ code, action, before, after }: Change): string[] {
  if (action === "created" && after) return [`+ ${code}  ${whenText(after)}  ${shorten(workflowText(after.run))}`];
  if (action === "pruned") return [`- ${code}`];
  if (action === "ended") return [`  ${code} has ended or been canceled, and stays so until its entry changes`];
  if (action === "undeclared") return [`! ${code} has left the file and still runs; --prune cancels it`];
  if (action !== "changed" || !after) return [];
  const fields = before ? differences(asWritten(before), asWritten(after), "") : ["    its stored form was damaged"];
  return [`~ ${code}`, ...(fields.length > 0 ? fields.slice(0, 20) : ["    its target's protocol or queue"])];
}

/** A line for each different warning, however many schedules have it. */
function warningLines(changes: readonly Change[]): string[] {
  const warned = changes.filter(({ warning }) => warning !== undefined);
  const lines = [...groupBy(warned, ({ warning }) => warning)].map(([warning, some]) => {
    const codes = some.slice(0, CODES_NAMED).map(({ code }) => code);
    const more = some.length > codes.length ? ` and ${some.length - codes.length} more` : "";
    return `Note on ${codes.join(", ")}${more}: ${warning}`;
  });
  return lines.length > MOST_SHOWN ? [...lines.slice(0, MOST_SHOWN), "and more notes; --json lists all"] : lines;
}

function report(changes: readonly Change[], isDryRun: boolean): string[] {
  const notable = changes.filter(({ action }) => action !== "unchanged");
  const shown = isDryRun ? notable : notable.slice(0, MOST_SHOWN);
  const counts = [...groupBy(changes, ({ action }) => action)]
    .map(([action, some]) => `${some.length} ${action}`)
    .join(", ");
  const rest = notable.length > shown.length ? [`and ${notable.length - shown.length} more; --json lists all`] : [];
  return [
    ...shown.flatMap(linesOf),
    ...rest,
    ...warningLines(changes),
    `${counts || "No schedules"}${isDryRun ? " (dry run: nothing was written)" : ""}.`,
  ];
}

export function addApplyCommands(program: Command): void {
  subcommand(program, "apply <file>", "make the schedules agree with a YAML or JSON file")
    .option("--dry-run", "show what would change, and change nothing")
    .option("--prune", "cancel what this file declared before and no longer does")
    .option("--force", "prune even if that is all or most of them")
    .action((path: string, _, command: Command) => {
      const flags = flagsOf<{ dryRun?: boolean; prune?: boolean; force?: boolean }>(command);
      const { dryRun = false, prune = false, force = false } = flags;
      const settings = settingsFor(flags, "command");
      const { name, declared, progress } = readScheduleFile(path, settings);
      return withApp(
        flags,
        async (app) => {
          const bar = progressBar(dryRun ? "Comparing" : "Applying");
          const applying = {
            source: `apply:${name}`,
            dryRun,
            prune: () => prune,
            force,
            exported: progress,
            mostDescribed: dryRun || flags.json ? undefined : MOST_SHOWN,
            onProgress: bar.update,
          };
          const changes = await app.admin.apply(declared, applying).finally(bar.end);
          print(flags, changes, () => report(changes, dryRun));
        },
        settings,
      );
    });

  subcommand(program, "schema", "print the JSON Schema of a file of schedules, for editors").action(() => {
    process.stdout.write(`${JSON.stringify(scheduleFileSchema(), null, 2)}\n`);
  });
}
