// Splits a crontab into its jobs, each with the variables that are set above it.

export interface JobLine {
  readonly number: number;
  /** The five time fields, or one word that begins with @. */
  readonly times: readonly string[];
  /** What follows the times: the command, which in a system crontab comes after a user's name. */
  readonly rest: string;
  readonly variables: ReadonlyMap<string, string>;
  /** The lines above it that failed to set a variable, unless a later line has set it. */
  readonly unreadLines: readonly number[];
}

export interface FaultyLine {
  readonly number: number;
  /** It never quotes the line, which may hold a password. */
  readonly fault: string;
}

const VARIABLE = /^(?:"([^"=]+)"|'([^'=]+)'|([^\s="']+))[ \t]*=(.*)$/s;
/** In cronie, a leading - only keeps the job out of the system's log. */
const JOB = /^-?(?:(@\S*)|([\d*~?]\S*(?:\s+\S+){4}(?=\s+\S)))(?:\s+(.*))?$/s;

/** Takes the quotes off a value. As in cron, nothing in it is expanded, and a # does not begin a comment. */
function unquoted(text: string): string | undefined {
  const [first] = text;
  if (first !== '"' && first !== "'") return text;
  return text.length > 1 && text.endsWith(first) ? text.slice(1, -1) : undefined;
}

function faultOf(line: string): string {
  if (/^export\s/.test(line)) return 'A crontab sets a variable as NAME=value, without "export".';
  if (/^-?[\d*~]/.test(line)) return "A job needs five time fields and a command, and this line has fewer.";
  return "It is not a comment, a variable or a job. A job begins with its minute, and cannot go on over several lines.";
}

export function readLines(text: string): (JobLine | FaultyLine)[] {
  const lines: (JobLine | FaultyLine)[] = [];
  let variables: ReadonlyMap<string, string> = new Map();
  const unread = new Map<string, number>();
  for (const [index, whole] of text.split("\n").entries()) {
    const [number, line] = [index + 1, whole.trimStart()];
    if (line === "" || line.startsWith("#")) continue;
    const [variable, job] = [VARIABLE.exec(line), JOB.exec(line)];
    if (variable) {
      const [, inDouble, inSingle, bare = "", written = ""] = variable;
      const value = unquoted(written.trim());
      const name = inDouble ?? inSingle ?? bare;
      if (value === undefined) {
        unread.set(name, number);
        lines.push({ number, fault: "The variable's value begins with a quote, and does not end with one." });
      } else {
        unread.delete(name);
        variables = new Map(variables).set(name, value);
      }
    } else if (job) {
      const [, shorthand, fields = "", rest = ""] = job;
      lines.push({
        number,
        times: (shorthand ?? fields).split(/\s+/),
        rest,
        variables,
        unreadLines: [...unread.values()].slice(0, 10),
      });
    } else lines.push({ number, fault: faultOf(line) });
  }
  return lines;
}
