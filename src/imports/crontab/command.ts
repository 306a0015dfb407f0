// Reads the command of a crontab's job: cron's own options, the text for the shell, and the standard input.
import { invalid } from "../../base/errors.js";

export interface JobCommand {
  readonly script: string;
  readonly input: string;
  /** From the option -s, which keeps the job from starting while it is still running. */
  readonly isSingle: boolean;
  readonly notes: readonly string[];
}

export const SIXTH_TIME_FIELD = /^[\d*?][\d*,/-]*(?:\s|$)/;

/** Splits at each % that no backslash protects. A backslash is dropped before a %, and kept before all else. */
function splitAtPercents(text: string): string[] {
  const pieces = [""];
  for (const [token] of text.matchAll(/\\.?|%|[^\\%]+/gs)) {
    if (token === "%") pieces.push("");
    else pieces[pieces.length - 1] += token === "\\%" ? "%" : token;
  }
  return pieces;
}

export function readCommand(text: string): JobCommand {
  const [options = ""] = /^(?:-[nqs]+(?:[ \t]+|$))*/.exec(text) ?? [];
  const [script = "", ...inputLines] = splitAtPercents(text.slice(options.length));
  if (script.trim() === "") throw invalid("command", "is missing");
  if (script.startsWith("-")) throw invalid("command", "begins with an option other than cron's -n, -q and -s");
  if (SIXTH_TIME_FIELD.test(script)) throw invalid("command", "begins with a sixth time field, and a crontab has five");
  const input = inputLines.join("\n");
  const notes: string[] = [];
  if (options.includes("n")) notes.push("The option -n asks for mail when the job fails. No mail is sent.");
  if (inputLines.length > 0 && /\+["']?$/.test(script))
    notes.push("As in cron, the command ends at its first %, which seems to belong to a date format. Write \\% there.");
  if (/\/dev\/std(?:in|out|err)\b/.test(script))
    notes.push("Under a worker on Linux, /dev/stdin, /dev/stdout and /dev/stderr cannot be opened. Use -, >&1 or >&2.");
  if (script.trimEnd().endsWith("&"))
    notes.push(
      "The run ends when the shell does, and a background program's output is then closed. Remove the last &.",
    );
  return {
    script,
    input: input === "" || input.endsWith("\n") ? input : `${input}\n`,
    isSingle: options.includes("s"),
    notes,
  };
}
