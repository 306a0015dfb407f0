// Runs a program as a task.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { StringDecoder } from "node:string_decoder";
import { sleep } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { stringifyJson } from "../base/json.js";
import type { Command, Handler, TaskContext } from "./types.js";

const TIME_TO_TIDY_UP = 500;
const ERROR_BYTES = 2048;

/** The running commands' process groups. They are detached, so nothing else would end them when this process exits. */
const groups = new Set<number>();

function signalGroup(leader: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-leader, signal);
  } catch {
    // The process group has ended already.
  }
}

function killGroups(): void {
  for (const leader of groups) signalGroup(leader, "SIGKILL");
}

function variablesOf({ id, name, attempt, code, scheduledAt }: TaskContext): NodeJS.ProcessEnv {
  return {
    CARILLON_TASK_ID: id,
    CARILLON_TASK_NAME: name,
    CARILLON_TASK_ATTEMPT: String(attempt),
    CARILLON_TASK_CODE: code?.replaceAll("\0", ""),
    CARILLON_TASK_SCHEDULED_AT: scheduledAt?.toISOString(),
  };
}

function inputOf(args: unknown[], { previous, kwargs }: TaskContext): unknown[] {
  return [...(previous === undefined ? [] : [previous]), ...args, ...(Object.keys(kwargs).length > 0 ? [kwargs] : [])];
}

export function commandHandler({
  run: [program = "", ...fixed],
  cwd,
  env,
  input,
  maxOutput,
}: Command & { maxOutput: number }): Handler {
  return async (args: unknown[], context) => {
    const { signal } = context;
    signal.throwIfAborted();
    const child = spawn(program, fixed, {
      cwd,
      env: { ...process.env, ...env, ...variablesOf(context) },
      detached: true,
    });
    await once(child, "spawn").catch((error: unknown) => {
      const cause = cwd !== undefined && !existsSync(cwd) ? `there is no folder ${cwd}` : messageOf(error);
      throw new Error(`${program} could not be started: ${cause}`);
    });
    const leader = child.pid as number;
    let [output, errors] = [Buffer.alloc(0), Buffer.alloc(0)];
    child.stdout.on("data", (data: Buffer) => {
      if (output.length < maxOutput) output = Buffer.concat([output, data.subarray(0, maxOutput - output.length)]);
    });
    child.stderr.on("data", (data: Buffer) => {
      errors = Buffer.concat([errors, data]).subarray(-ERROR_BYTES);
    });
    // A program need not read its input.
    child.stdin.on("error", () => {}).end(input ?? `${stringifyJson(inputOf(args, context))}\n`);

    let killer: NodeJS.Timeout | undefined;
    const end = (): void => {
      signalGroup(leader, "SIGTERM");
      killer = setTimeout(() => signalGroup(leader, "SIGKILL"), TIME_TO_TIDY_UP);
    };
    if (signal.aborted) end();
    signal.addEventListener("abort", end);
    if (groups.add(leader).size === 1) process.on("exit", killGroups);
    const closed = new AbortController();
    child.on("close", () => closed.abort());
    const [status, killedBy] = (await once(child, "exit")) as [number | null, string | null];
    const wasAborted = signal.aborted;
    signal.removeEventListener("abort", end);
    // A background process left by the program may keep the output open for ever, so this wait is limited.
    await sleep(TIME_TO_TIDY_UP, closed.signal);
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
    clearTimeout(killer);
    if (wasAborted) signalGroup(leader, "SIGKILL");
    if (groups.delete(leader) && groups.size === 0) process.off("exit", killGroups);

    // A program that is told to stop may exit with 0 even though it has not done its work.
    if (wasAborted) signal.throwIfAborted();
    // The decoder drops a last character that `maxOutput` has cut in two.
    if (status === 0) return new StringDecoder().write(output).replace(/\r?\n$/, "");
    const how = status === null ? `was ended by ${killedBy}` : `exited with status ${status}`;
    throw new Error([`${program} ${how}`, errors.toString().trim()].filter(Boolean).join(": "));
  };
}
