// Runs read_beat.py in the user's Python, and returns its answer.
import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { CarillonError, invalid, messageOf, quote } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";
import { parseJson, toPlain } from "../../base/json.js";
import type { BeatEntry, BeatReport } from "./beat-report.js";

const SCRIPT = fileURLToPath(new URL("./read_beat.py", import.meta.url));
const USUAL_PYTHONS = process.platform === "win32" ? ["python", "py"] : ["python3", "python"];

export interface Question {
  readonly app: string;
  readonly python?: string | undefined;
  readonly scheduler?: string | undefined;
}

type Answer = BeatReport | { readonly field: string; readonly error: string };
type Python = ChildProcessByStdio<null, Readable, null>;

async function startPython(given: string | undefined, args: readonly string[]): Promise<Python> {
  const names = given === undefined ? USUAL_PYTHONS : [given];
  for (const name of names) {
    try {
      // Its standard error is dropped, since it can hold passwords. With -B it leaves no compiled files behind.
      const python = spawn(name, ["-B", SCRIPT, ...args], { stdio: ["ignore", "pipe", "ignore"] });
      await once(python, "spawn");
      return python;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT")
        throw invalid("--python", `${quote(name)} cannot be run: ${messageOf(error)}`);
    }
  }
  const missing = names.map(quote).join(" or ");
  throw invalid("--python", `there is no program ${missing}; name the Python that runs your app`);
}

/** Only a task's own values need to keep the difference between 2 and 2.0. */
function withPlainNumbers(report: BeatReport): BeatReport {
  const entries = report.entries.map((entry) => {
    if (!("message" in entry)) return entry;
    const { args, kwargs, headers } = entry.message;
    const plain = toPlain(entry) as BeatEntry;
    return { ...plain, message: { ...plain.message, args, kwargs, headers } };
  });
  return { ...report, entries };
}

export async function askPython({ app, python: given, scheduler = "" }: Question): Promise<BeatReport> {
  // The marker tells the answer from what a wrapper script or `sitecustomize` prints before the script begins.
  const marker = `carillon-${randomId(20)}:`;
  const python = await startPython(given, [marker, app, scheduler]);
  const exited = once(python, "exit");
  for await (const line of createInterface({ input: python.stdout })) {
    if (!line.startsWith(marker)) continue;
    const answer = parseJson(line.slice(marker.length)) as unknown as Answer;
    if (!("error" in answer)) return withPlainNumbers(answer);
    throw answer.field ? invalid(answer.field, answer.error) : new CarillonError("UNAVAILABLE", answer.error);
  }
  const [status, signal] = await exited;
  const ending = `${quote(python.spawnfile)} ended with ${signal ?? `status ${status}`} and gave no answer`;
  throw invalid("--python", `${ending}; check that it is Python 3.8 or later, and that it can import ${quote(app)}`);
}
