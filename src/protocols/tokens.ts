// Ids that travel in messages. A task id is `<run>-<step>`; a receipt's token adds `-<attempt>`.
import { randomId } from "../base/ids.js";

export interface Token {
  readonly runId: string;
  readonly step: number;
  readonly attempt: number;
}

const ORIGIN = randomId(10);
let sequence = 0;
let stem = { now: -1, text: "" };

/** Run ids are unique across processes. The ids from one process sort as text in the order of their creation. */
export function newRunId(now: number): string {
  sequence = (sequence + 1) % 36 ** 5;
  if (now !== stem.now) stem = { now, text: now.toString(36).padStart(9, "0") + ORIGIN };
  // `join` gives a flat string, which is quicker to copy and to look up than the rope that `+` would build.
  return [stem.text, (36 ** 5 + sequence).toString(36).slice(1)].join("");
}

/** When the id was made. That is the run's start, unless the run was triggered. It is 0 for text that is not an id. */
export function instantOfRunId(id: string): number {
  return Number.parseInt(id.slice(0, 9), 36) || 0;
}

export function taskIdOf(runId: string, step: number): string {
  return `${runId}-${step}`;
}

export function readTaskId(id: string): Omit<Token, "attempt"> | undefined {
  const match = /^([0-9a-z]{24})-(\d{1,9})$/.exec(id);
  return match ? { runId: match[1] as string, step: Number(match[2]) } : undefined;
}

export function tokenText({ runId, step, attempt }: Token): string {
  return `${runId}-${step}-${attempt}`;
}

export function readToken(text: unknown): Token {
  const match = typeof text === "string" ? /^([0-9a-z]{24})-(\d{1,9})-(\d{1,15})$/.exec(text) : null;
  if (!match) throw new Error("it carries no token");
  return { runId: match[1] as string, step: Number(match[2]), attempt: Number(match[3]) };
}
