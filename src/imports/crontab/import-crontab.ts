// Turns a crontab into schedules, and the commands that a worker needs to run them.
import { hasCode } from "../../base/errors.js";
import type { Command } from "../../worker/types.js";
import type { ScheduleContext } from "../../workflow/read-schedule.js";
import { checkedEntry, type ImportedEntry } from "../imported-file.js";
import { withCodes } from "./codes.js";
import { type JobCommand, readCommand } from "./command.js";
import type { Host } from "./host.js";
import { type JobLine, readLines } from "./lines.js";
import { readTimes } from "./times.js";
import { type CrontabKind, kindOfLines, splitUser } from "./user-column.js";
import { effectsOf } from "./variables.js";

export interface CrontabOptions {
  /** Begins each code, and names the queue. */
  readonly name: string;
  /** Default: what the lines suggest. */
  readonly kind?: CrontabKind | undefined;
  /** Whose crontab it is, if it is a user's. Default: the host's user. */
  readonly owner?: string | undefined;
  readonly host: Host;
  /** Its zone is the one that cron runs in. */
  readonly context: ScheduleContext;
}

export interface CrontabTask {
  readonly origin: string;
  readonly name: string;
  readonly queue: string;
  readonly command: Command;
}

export interface ImportedCrontab {
  readonly kind: CrontabKind;
  readonly entries: readonly ImportedEntry[];
  /** One for each entry that has a schedule. */
  readonly tasks: readonly CrontabTask[];
}

interface Job {
  readonly line: JobLine;
  /** The user that the line names. */
  readonly user: string | undefined;
  readonly command: JobCommand;
}

type Outcome = { readonly number: number; readonly entry: ImportedEntry; readonly task?: CrontabTask };

const UNSURE_OF_KIND = "The word after the times was read as a program. If it is a user's name, pass --system.";

function leftOut(number: number, cause: string): Outcome {
  return { number, entry: { origin: `line ${number}`, notes: [cause] } };
}

/** A fault in one line leaves out that line alone. */
function orLeftOut<T>({ number }: JobLine, read: () => T): T | Outcome {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, "INVALID_INPUT")) return leftOut(number, error.message);
    throw error;
  }
}

function readJob(line: JobLine, kind: CrontabKind | undefined): Job {
  const { user, command } = kind === "system" ? splitUser(line.rest) : { user: undefined, command: line.rest };
  return { line, user, command: readCommand(command) };
}

function workerCommand({ line, command }: Job, user: string | undefined, host: Host): Command {
  const shell = line.variables.get("SHELL") || "/bin/sh";
  const home = line.variables.get("HOME") || (user && host.homes.get(user));
  return {
    run: [shell, "-c", command.script],
    ...(home && { cwd: home }),
    env: {
      ...Object.fromEntries(line.variables),
      SHELL: shell,
      ...(home && { HOME: home }),
      ...(user && { LOGNAME: user }),
    },
    input: command.input,
  };
}

function carryOver(job: Job & { code: string }, { name, kind, owner, host, context }: CrontabOptions): Outcome {
  const { code, line } = job;
  const [origin, named] = [`line ${line.number}`, job.user ?? owner];
  const times = readTimes(line.times, code);
  const effects = effectsOf(line.variables, context.timezone);
  const queue = named ? `${name}.${named}` : name;
  const command = workerCommand(job, named ?? host.user, host);
  const notes = [...times.notes, ...effects.notes, ...job.command.notes];
  for (const number of line.unreadLines)
    notes.push(`The variable of line ${number} was not read, so this lacks its value.`);
  if (kind === undefined) notes.push(UNSURE_OF_KIND);
  if (named) notes.push(`A worker does not switch user, so start the one for this queue as ${named}.`);
  if (!command.cwd) notes.push("The user has no home folder on this machine, so this runs in the worker's folder.");
  const schedule = {
    code,
    ...times.timing,
    ...effects.fields,
    missed: "skip",
    ...(job.command.isSingle && { overlap: "skip" }),
    run: { task: code, queue },
  };
  const entry = checkedEntry({ origin, schedule, notes }, context);
  return { number: line.number, entry, ...(entry.schedule && { task: { origin, name: code, queue, command } }) };
}

export function importCrontab(text: string, options: CrontabOptions): ImportedCrontab {
  const lines = readLines(text);
  const jobLines = lines.filter((line) => "times" in line);
  const kind = options.kind ?? kindOfLines(jobLines, options.host);
  const read = jobLines.map((line) => orLeftOut(line, () => readJob(line, kind)));
  const jobs = read.filter((job) => "command" in job);
  const outcomes = [
    ...lines.filter((line) => "fault" in line).map(({ number, fault }) => leftOut(number, fault)),
    ...read.filter((job) => "entry" in job),
    ...withCodes(jobs, options.name).map((job) => orLeftOut(job.line, () => carryOver(job, { ...options, kind }))),
  ].sort((one, other) => one.number - other.number);
  return {
    kind: kind ?? "user",
    entries: outcomes.map(({ entry }) => entry),
    tasks: outcomes.flatMap(({ task }) => task ?? []),
  };
}
