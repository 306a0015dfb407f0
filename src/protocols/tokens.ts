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

/** Unique among all processes, and sorted as text in the order in which one process made them. */
export function newRunId(now: number): string {
  sequence = (sequence + 1) % 36 ** 5;
  if (now !== stem.now) stem = { now, text: now.toString(36).padStart(9, "0") + ORIGIN };
  // Joining gives one piece of memory, which is quicker to copy and to look up than a chain of them.
  return [stem.text, (36 ** 5 + sequence).toString(36).slice(1)].join("");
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
