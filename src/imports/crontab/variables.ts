// What a crontab's variables mean for a job's schedule.
import { invalid, quote, within } from "../../base/errors.js";
import { readZone } from "../../calendar/zone.js";

export interface VariableEffects {
  readonly fields: { readonly timezone: string; readonly jitter?: string };
  readonly notes: readonly string[];
}

/** The system's zone files have these names of three letters. Cron takes any other, such as PST, for UTC. */
const SHORT_ZONES = ["CET", "EET", "EST", "GMT", "HST", "MET", "MST", "PRC", "ROC", "ROK", "UCT", "UTC", "WET"];
const MOST_DELAY_MINUTES = 24 * 60;

/** Cron hands CRON_TZ to the C library, which reads some names otherwise than a schedule's `timezone` is read. */
export function readCronZone(value: string): { timezone: string; note?: string } {
  const name = value.replace(/^:?(?:\/usr\/share\/zoneinfo\/)?/, "");
  const [, sign, hours] = /^[a-z]{3,5}([+-]?)(\d\d?)(?::00)?$/i.exec(name) ?? [];
  if (hours !== undefined) {
    if (Number(hours) === 0) return { timezone: "UTC" };
    const side = sign === "-" ? "ahead of" : "behind";
    return {
      timezone: readZone(`Etc/GMT${sign || "+"}${Number(hours)}`).name,
      note: `Cron counts offsets westwards, so it reads CRON_TZ=${name} as ${Number(hours)} h ${side} UTC. So does this zone.`,
    };
  }
  // The value is not quoted, since it takes in the rest of its line, and that may be a job.
  if (!/^[a-z][\w/+-]*$/i.test(name))
    throw invalid("", "must be a zone's name such as Europe/Berlin, with nothing after it on its line");
  if (name.length === 3 && !SHORT_ZONES.includes(name.toUpperCase()))
    throw invalid("", `cron takes ${quote(name)} for UTC; write UTC, or a name such as Europe/Berlin`);
  return { timezone: readZone(name).name };
}

export function effectsOf(variables: ReadonlyMap<string, string>, hostZone: string): VariableEffects {
  const [cronZone, commandZone, delay] = ["CRON_TZ", "TZ", "RANDOM_DELAY"].map((name) => variables.get(name));
  const { timezone, note } = cronZone ? within("CRON_TZ", () => readCronZone(cronZone)) : { timezone: hostZone };
  const notes = note ? [note] : [];
  if (commandZone && !cronZone && commandZone !== timezone)
    notes.push(`As in cron, TZ is only passed to the command. The times are in ${timezone}.`);
  if (variables.get("MAILTO")) notes.push("MAILTO is set, but no mail is sent. The output is the run's result.");
  const minutes = /^\d+$/.test(delay ?? "") ? Number(delay) : 0;
  if (minutes === 0 || minutes > MOST_DELAY_MINUTES) return { fields: { timezone }, notes };
  notes.push("RANDOM_DELAY has become jitter, which differs from run to run. Cron keeps one delay until it restarts.");
  return { fields: { timezone, jitter: `${minutes}m` }, notes };
}
