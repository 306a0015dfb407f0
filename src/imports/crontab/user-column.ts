// Tells a system crontab, whose jobs name a user before their command, from a user's own.
import { invalid } from "../../base/errors.js";
import { SIXTH_TIME_FIELD } from "./command.js";
import type { Host } from "./host.js";
import type { JobLine } from "./lines.js";

export type CrontabKind = "system" | "user";

/** The crontab may come from another machine, so this one's users and programs are not enough to go by. */
const USUAL_USERS = "root nobody daemon www-data www apache postgres ubuntu ec2-user".split(" ");
const USUAL_COMMANDS = `cd command eval exec export for if set source test ulimit umask while
  backup bash bundle curl docker git java mail mysql node npm perl php python python3 ruby wget`.split(/\s+/);

const USER_AND_COMMAND = /^([a-z_][\w.@-]{0,63}\$?)[ \t]+(\S.*)$/is;

export function splitUser(rest: string): { user: string; command: string } {
  const [, user, command] = USER_AND_COMMAND.exec(rest) ?? [];
  if (user !== undefined && command !== undefined) return { user, command };
  throw invalid("user", "a system crontab needs a user's name and a command after the times");
}

/** What a crontab's place says of it. A file in cron's spool is named after its owner. */
export function placeOf(path: string): { kind?: CrontabKind; owner?: string } {
  if (/\/(?:etc\/crontab|cron\.d\/[^/]+)$/.test(path)) return { kind: "system" };
  const [, owner] = /\/(?:spool\/cron(?:\/crontabs|\/tabs)?|var\/(?:cron|at)\/tabs)\/([^/]+)$/.exec(path) ?? [];
  return owner === undefined ? {} : { kind: "user", owner };
}

function kindOfLine({ rest, variables }: JobLine, host: Host): CrontabKind | undefined {
  const [, word, after = ""] = USER_AND_COMMAND.exec(rest) ?? [];
  // A line that has no command, or a time field too many, is faulty in both kinds.
  if (word === undefined) return rest === "" || SIXTH_TIME_FIELD.test(rest) ? undefined : "user";
  if (USUAL_USERS.includes(word)) return "system";
  if (/^(?:-|\d?[<>|&;%#])/.test(after)) return "user";
  const isUser = host.homes.has(word);
  const isCommand = USUAL_COMMANDS.includes(word) || host.hasProgram(word, variables.get("PATH"));
  // An account without a home folder, such as "news", comes with the system, and a program may well have its name.
  if (isUser === isCommand || (isUser && host.homes.get(word) === undefined)) return undefined;
  return isUser ? "system" : "user";
}

/** Goes by the word after the times. Returns undefined if no line settles it, and throws if the lines disagree. */
export function kindOfLines(lines: readonly JobLine[], host: Host): CrontabKind | undefined {
  const kinds = lines.map((line) => kindOfLine(line, host));
  const [system, user] = [lines[kinds.indexOf("system")], lines[kinds.indexOf("user")]];
  if (system && user) {
    throw invalid(
      "",
      `line ${system.number} seems to name a user before its command, and line ${user.number} does not; pass --system or --no-system`,
    );
  }
  return kinds.find((kind) => kind !== undefined);
}
