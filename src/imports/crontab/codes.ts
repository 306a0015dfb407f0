// Gives each job a code that depends on what its line says, and not on where the line stands.
import { digest } from "../../base/ids.js";
import { groupBy } from "../../base/lists.js";
import type { JobLine } from "./lines.js";

/** Programs whose first argument says more about a job than their own name. */
const LAUNCHERS = /^(?:(?:ba|da|k|z)?sh|env|exec|nice|node|nohup|perl|php[\d.]*|python[\d.]*|ruby|time)$/;
/** Commands that only prepare for the next one. */
const PREPARATIONS = /^(?:\.|\[|cd|command|export|set|sleep|source|test|umask)$/;
/** Where the shell's quoting begins, it is no longer plain which words are programs and which may be passwords. */
const QUOTING = /["'`\\(#<]|\$\{(?!\w+\})/;

/** The name of the program that a command runs, without its folder or ending. No other argument is ever taken. */
function programOf(script: string): string | undefined {
  const [plain = "", quoted] = script.split(QUOTING, 2);
  const whole = quoted === undefined ? plain : plain.slice(0, plain.lastIndexOf(" ") + 1);
  for (const command of whole.split(/&&|\|\||;/)) {
    const words = command.split(/\s+/).filter((word) => !/^\{?$|=/.test(word));
    const [program, argument = ""] = words.map((word) => word.slice(word.lastIndexOf("/") + 1));
    if (program === undefined || PREPARATIONS.test(program)) continue;
    const isLaunched = LAUNCHERS.test(program) && /^\w/.test(argument) && !words[1]?.startsWith("-");
    return /^[a-z\d][\w-]{0,39}/i.exec(isLaunched ? argument : program)?.[0];
  }
  return undefined;
}

function variablesText({ variables }: JobLine): string {
  return JSON.stringify([...variables].sort());
}

/** Lines that are alike are numbered in the order of their variables, so that moving them does not swap their codes. */
export function withCodes<Job extends { line: JobLine; command: { script: string } }>(
  jobs: readonly Job[],
  prefix: string,
): (Job & { code: string })[] {
  const alike = groupBy(jobs, ({ line, command }) => {
    const text = [...line.times, ...line.rest.trimEnd().split(/[ \t]+/)].join(" ");
    return `${prefix}:${programOf(command.script) ?? "job"}-${digest(text).slice(0, 8)}`;
  });
  return [...alike].flatMap(([code, some]) =>
    some
      .map((job) => ({ job, key: variablesText(job.line) }))
      .sort((one, other) => Number(one.key > other.key) - Number(one.key < other.key))
      .map(({ job }, index) => ({ ...job, code: index === 0 ? code : `${code}-${index + 1}` })),
  );
}
