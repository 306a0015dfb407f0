// `carillon import vecna`, which takes Vecna's periodic tasks over in Redis.
import { invalid, within } from "../../base/errors.js";
import { readZone } from "../../calendar/zone.js";
import { importVecna } from "../../imports/vecna/import-vecna.js";
import { DEFAULT_TARGET } from "../../workflow/definition.js";
import { routeOf } from "../../workflow/routes.js";
import { print, table, timeText } from "../output.js";
import { type CommonFlags, settingsFor, withApp } from "../session.js";

export function importFromVecna(flags: CommonFlags & { dryRun?: boolean; timezone?: string }): Promise<void> {
  const settings = settingsFor(flags, "command");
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
}
