// `carillon import celery`, which prints a Celery app's beat entries as a file that `apply` reads.
import { invalid } from "../../base/errors.js";
import { askPython } from "../../imports/celery/ask-python.js";
import { importCelery } from "../../imports/celery/import-celery.js";
import { chooseTarget, targetWarnings } from "../../imports/celery/target.js";
import { printLines } from "../output.js";
import { type CommonFlags, settingsFor } from "../session.js";
import { printImported } from "./print-imported.js";

const SOURCES = {
  celery: "beat_schedule",
  memory: "beat_schedule",
  redbeat: "RedBeat and beat_schedule",
  django: "django-celery-beat and beat_schedule",
};

export interface CeleryFlags extends CommonFlags {
  app?: string;
  python?: string;
  scheduler?: string;
  target?: string;
}

export async function importFromCelery(flags: CeleryFlags): Promise<void> {
  const { app, python, scheduler } = flags;
  if (!app?.trim()) throw invalid("--app", 'is needed; name your app as you do for "celery --app"');
  if (python === "") throw invalid("--python", "must not be empty");
  const target = chooseTarget(flags.target, settingsFor(flags, "command").targets);
  const report = await askPython({ app, python, scheduler });
  const { entries, ended } = importCelery(report, target, Date.now());

  const warnings = [...targetWarnings(target, report), ...report.warnings];
  const endings = ended.map(({ name, ended }) => `Would never run again: ${name}: ${ended}.`);
  const heading = [`The Celery app ${app}, from ${SOURCES[report.scheduler]}. Stop beat before you apply this.`];
  // JSON has no heading, so what would stand there goes to standard error.
  printLines(flags.json ? [...warnings, ...endings] : warnings, process.stderr);
  printImported(flags, [...heading, ...warnings, ...endings], entries);
}
