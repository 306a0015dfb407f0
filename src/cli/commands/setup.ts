// The commands for bringing Carillon into an existing set-up.
import type { Command } from "commander";
import { hasCode, invalid, messageOf, within } from "../../base/errors.js";
import { readZone } from "../../calendar/zone.js";
import type { Finding } from "../../client/doctor.js";
import { importVecna } from "../../imports/vecna/import-vecna.js";
import { DEFAULT_TARGET } from "../../workflow/definition.js";
import { routeOf } from "../../workflow/routes.js";
import { print, table, timeText } from "../output.js";
import { flagsOf, settingsFor, subcommand, withApp } from "../session.js";

export function addSetupCommands(program: Command): void {
  subcommand(program, "doctor", "check Redis, the leader and each target's queue, and say what to do").action(
    async (_, command: Command) => {
      const flags = flagsOf(command);
      const settings = settingsFor(flags, "command");
      let findings: Finding[] = [];
      const examine = withApp(
        flags,
        async (app) => {
          findings = await app.admin.diagnose();
        },
        settings,
      );
      await examine.catch((error: unknown) => {
        const cure =
          settings.broker && !hasCode(error, "INCOMPATIBLE_STORE")
            ? "; check the broker's URL and password, and that it is running"
            : "";
        findings = [{ topic: "Redis", level: "failure", message: messageOf(error) + cure }];
      });
      print(flags, findings, () => table(findings.map(({ level, topic, message }) => [level, topic, message])));
      if (findings.some(({ level }) => level === "failure")) process.exitCode = 1;
    },
  );

  subcommand(program, "import <source>", 'take over the periodic tasks of "vecna"')
    .option("--dry-run", "show what would be taken over, and change nothing")
    .option("--timezone <zone>", "the Go process's zone, for specs that name none (default: the configured zone)")
    .action((source: string, _, command: Command) => {
      const flags = flagsOf<{ dryRun?: boolean; timezone?: string }>(command);
      const settings = settingsFor(flags, "command");
      if (source !== "vecna")
        throw invalid("source", "must be vecna; machinery and Celery beat keep no schedules in Redis");
      if (routeOf(DEFAULT_TARGET, settings.targets).protocol !== "vecna")
        throw invalid("protocol", "must be vecna for this");
      const timezone = within("--timezone", () => readZone(flags.timezone ?? settings.timezone).name);
      const context = { targets: settings.targets, timezone, bareNumbers: "refused", isText: true } as const;
      return withApp(
        flags,
        async (app) => {
          const outcomes = await importVecna(app, context, flags.dryRun ?? false);
          const words = {
            imported: flags.dryRun ? "would import" : "imported",
            present: "already here",
            refused: "refused",
          };
          const rows = outcomes.map(({ code, outcome, cron, next, reason }) => [
            words[outcome],
            code,
            reason ?? `${cron}; next run ${timeText(next)}`,
          ]);
          print(flags, outcomes, () => (rows.length > 0 ? table(rows) : ["Vecna holds no periodic tasks."]));
          if (outcomes.some(({ outcome }) => outcome === "refused")) process.exitCode = 1;
        },
        settings,
      );
    });
}
