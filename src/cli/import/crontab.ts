// `carillon import crontab`, which prints a crontab's schedules and writes its commands as a worker's settings.
import { fstatSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import { invalid, Problems, within } from "../../base/errors.js";
import { readZone } from "../../calendar/zone.js";
import { loadSettings } from "../../config/load.js";
import { decodeText, readTextFile } from "../../config/text-file.js";
import { thisHost } from "../../imports/crontab/host.js";
import { type CrontabTask, importCrontab } from "../../imports/crontab/import-crontab.js";
import { writePrivateFile } from "../../imports/crontab/private-file.js";
import { placeOf } from "../../imports/crontab/user-column.js";
import { readCronZone } from "../../imports/crontab/variables.js";
import { workerSettings } from "../../imports/crontab/worker-settings.js";
import { counted, printLines } from "../output.js";
import type { CommonFlags } from "../session.js";
import { printImported } from "./print-imported.js";

interface CrontabFlags extends CommonFlags {
  timezone?: string;
  system?: boolean;
  name?: string;
  commands?: string;
  force?: boolean;
}

const STANDARD_INPUT = "-";

function cronZone({ timezone }: CrontabFlags): string {
  if (timezone !== undefined) return within("--timezone", () => readZone(timezone).name);
  // Node takes a TZ with rules for summer time, such as CET-1CEST,M3.5.0,M10.5.0/3, for UTC.
  const { TZ } = process.env;
  const own = new Problems().check("", () =>
    TZ ? readCronZone(TZ).timezone : readZone(new Intl.DateTimeFormat().resolvedOptions().timeZone).name,
  );
  if (own) return own;
  throw invalid("--timezone", "is needed, since this machine's zone has no name such as Europe/Berlin");
}

function isSameFile(path: string, crontab: string): boolean {
  try {
    const [one, other] = [statSync(path), crontab === STANDARD_INPUT ? fstatSync(0) : statSync(crontab)];
    return one.dev === other.dev && one.ino === other.ino;
  } catch {
    // Reading or writing it reports the cause.
    return false;
  }
}

function saveCommands(path: string, text: string, { force = false }: CrontabFlags): void {
  if (within(path, () => writePrivateFile(path, text, force))) return;
  throw invalid(
    path,
    "exists, and differs from what would be written; pass --force to replace it, or --name if this is another crontab",
  );
}

function adviceOn(tasks: readonly CrontabTask[], path: string): string {
  const next =
    new Set(tasks.map(({ queue }) => queue)).size > 1
      ? "start a worker as each of its users"
      : `start: carillon worker --config ${path}`;
  return `Wrote ${counted(tasks.length, "command")} to ${path}. Read it, then ${next}`;
}

export async function importFromCrontab(flags: CrontabFlags, file: string): Promise<void> {
  const { name = "crontab", commands: path = `${name}-worker.yml`, system } = flags;
  if (!/^\w[\w.-]{0,63}$/.test(name))
    throw invalid("--name", "must be 1 to 64 letters, digits, _, - or ., and not begin with - or .");
  if (path === "" || path === STANDARD_INPUT) throw invalid("--commands", "must name a file");
  if (isSameFile(path, file)) throw invalid("--commands", "must not name the crontab itself");
  const settings = loadSettings(flags, process.env);
  const timezone = cronZone(flags);
  const context = { targets: settings.targets, timezone, bareNumbers: "refused", isText: true } as const;

  const piped = file === STANDARD_INPUT ? await buffer(process.stdin) : undefined;
  const [source, place] = piped ? ["standard input", {}] : [file, placeOf(resolve(file))];
  const forced = system ? "system" : "user";
  const { kind, entries, tasks } = within(source, () =>
    importCrontab(piped ? decodeText(piped) : readTextFile(file), {
      name,
      kind: system === undefined ? place.kind : forced,
      owner: place.owner,
      host: thisHost(),
      context,
    }),
  );

  const heading = [
    `Imported from ${source}, as a ${kind === "system" ? "system" : "user's"} crontab whose cron runs in ${timezone}.`,
  ];
  if (tasks.length > 0) {
    saveCommands(path, workerSettings(tasks, settings), flags);
    heading.push(
      `The commands are in ${path}, for a worker on the crontab's machine. Take the jobs out of cron, or they run twice.`,
      "A command's output becomes its run's result, and is not mailed. Clock changes follow Carillon's rule.",
    );
    printLines([adviceOn(tasks, path)], process.stderr);
  }
  printImported(flags, heading, entries);
}
