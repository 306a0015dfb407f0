// The state machine of one run. Only step records are stored; the progress of chains and groups follows from them.
import { LIMITS } from "../base/limits.js";
import { roughSize } from "../base/size.js";
import { cutText } from "../base/text.js";
import type { Carrier } from "../base/tracing.js";
import type { Output, Outputs } from "../protocols/outputs.js";
import type { Input, Outcome } from "../protocols/protocol.js";
import { taskIdOf } from "../protocols/tokens.js";
import { waitAfter } from "./backoff.js";
import { type Branch, type Node, type Plan, type Step, sourceOf } from "./plan.js";

export interface PastAttempt {
  readonly attempt: number;
  readonly sentAt: number | undefined;
  readonly finishedAt: number;
  readonly error: string;
  readonly stack?: string;
}

/** A step that the run has not reached has no record, or an `idle` one after a retry of the run. This shape is stored. */
export interface StepRecord {
  readonly phase: "waiting" | "sent" | "succeeded" | "failed" | "canceled" | "idle";
  /** How many times the step has been handed over. */
  readonly attempt: number;
  readonly sentAt?: number;
  /** When a waiting step is to be sent, or a sent one given up on. */
  readonly wakeAt?: number;
  readonly finishedAt?: number;
  readonly output?: Output;
  readonly error?: string;
  readonly stack?: string;
  /** How many attempts do not count against `retries`: those that called `retryIn`, or preceded a retry of the run. */
  readonly asked?: number;
  /** The failed attempts before this one, oldest first. */
  readonly past?: readonly PastAttempt[];
  /** The attempts that timed out while a worker held them, and have sent no receipt since. Any may yet succeed. */
  readonly unanswered?: readonly number[];
}

/** This shape is stored. */
export interface RunHead {
  readonly code: string;
  readonly scheduledAt: number;
  readonly startedAt: number;
  readonly cause?: "trigger" | "backfill";
  readonly trace?: Carrier;
  /** The page of the index of runs in which it is listed when it ends. */
  readonly page?: number;
}

/** This shape is stored. */
export interface RunEnd {
  readonly state: "SUCCESS" | "FAILURE" | "CANCELED" | "SKIPPED";
  readonly finishedAt: number;
  readonly error?: string;
}

/** What a run needs from its environment while it advances. */
export interface RunHost {
  readonly now: number;
  readonly lostAfter: number;
  /** Hands an attempt over and returns undefined. Otherwise returns why it can never be sent, or when to try again. */
  handOver(run: Run, step: Step, attempt: number): undefined | { error: string } | { waitUntil: number };
  /** Writes a state that no worker will write to the result backend, for the protocol's own clients. */
  writeState(run: Run, step: Step, state: "RETRY" | "FAILURE", error: string): void;
  /** Calls off the step's attempts up to `attempt`, because one attempt has done the work. */
  callOff(run: Run, step: Step, attempt: number): void;
}

const MOST_UNANSWERED = 100;
export const BYTES_PER_STEP = 500;

function without(attempts: readonly number[] | undefined, attempt: number): number[] | undefined {
  const others = attempts?.filter((other) => other !== attempt);
  return others?.length ? others : undefined;
}

function isOpen(record: StepRecord | undefined): boolean {
  return record?.phase === "waiting" || record?.phase === "sent";
}

export function bytesOf(record: StepRecord | undefined): number {
  return record
    ? roughSize(record.output?.values) + roughSize(record.error) + roughSize(record.stack) + roughSize(record.past)
    : 0;
}

export class Run {
  /** The steps whose records have changed since this set was last cleared. */
  readonly changed = new Set<number>();
  /** Roughly how much memory the steps' results and errors take. */
  recordBytes = 0;
  /**
   * The steps whose results are stored but not in memory, each with its result's least length. See absent-results.ts.
   */
  absent: Map<number, number> | undefined;
  /** Whether the run has outgrown a single record, and is stored with a record for each step. */
  isSpread = false;
  /** The whole workflow's error, or null once it has succeeded. */
  #rootEnd: string | null | undefined;
  /** The members of groups that have ended: with their error, or with null for success. */
  #ended: Map<Node, string | null> | undefined;
  #membersEnded: Map<Branch, number> | undefined;
  #openSteps = 0;
  #canceled = false;

  constructor(
    readonly id: string,
    readonly head: RunHead,
    readonly plan: Plan,
    readonly records: Map<number, StepRecord> = new Map(),
  ) {
    for (const [index, record] of records) {
      const step = plan.steps[index];
      if (!step) throw new Error(`step ${index} is not in the workflow`);
      this.recordBytes += bytesOf(record);
      if (isOpen(record)) this.#openSteps++;
      else if (record.phase === "succeeded" || record.phase === "failed")
        this.#end(step, record.phase === "failed" ? (record.error ?? "") : null);
    }
  }

  /** Roughly how much memory the run takes. */
  get bytes(): number {
    return this.plan.body.length + this.recordBytes + BYTES_PER_STEP * (this.plan.steps.length + 2);
  }

  /** How the run has ended, or undefined while any step, a callback included, is open. */
  endAt(finishedAt: number): RunEnd | undefined {
    if (this.#openSteps > 0) return undefined;
    if (this.#canceled) return { state: "CANCELED", finishedAt };
    const error = this.#rootEnd;
    return error === null ? { state: "SUCCESS", finishedAt } : { state: "FAILURE", finishedAt, error };
  }

  start(host: RunHost): void {
    this.#start(this.plan.root, host);
  }

  /**
   * Applies an attempt's outcome. An outcome that is repeated, or comes after the step has ended, changes no result.
   */
  settle(index: number, attempt: number, outcome: Outcome, host: RunHost): void {
    const [step, record] = [this.plan.steps[index], this.records.get(index)];
    if (!step || !record) return;
    // An attempt that has failed can still succeed, if a Node worker's lease ran out and a second worker ran its copy.
    const isSecondOutcome =
      !("error" in outcome) && isOpen(record) && record.past?.some((one) => one.attempt === attempt);
    const isLate = isSecondOutcome || record.unanswered?.includes(attempt);
    if (!isLate && (!isOpen(record) || record.attempt !== attempt)) return;
    const answered = record.unanswered ? { ...record, unanswered: without(record.unanswered, attempt) } : record;
    // A late failure was already counted when the attempt timed out. It matters only if the task had done its work.
    if (!isOpen(record) || (isLate && "error" in outcome && !outcome.hasRun)) {
      this.#set(step, answered);
      return;
    }
    const areOthersOut = answered.unanswered !== undefined || (isLate && record.phase === "sent");
    if (areOthersOut && (!("error" in outcome) || outcome.hasRun)) host.callOff(this, step, record.attempt);
    if ("error" in outcome) {
      if (isLate || record.phase === "sent") this.#fail(step, answered, outcome, host);
      return;
    }
    // The first success counts, whichever attempt it comes from.
    const { sentAt, past } = record;
    const output = step.task.ignoreResult ? { values: [] } : outcome.output;
    this.#set(step, { phase: "succeeded", attempt: record.attempt, sentAt, finishedAt: host.now, output, past });
    for (const callback of step.onSuccess) this.#start(callback, host);
    this.#end(step, null, host);
  }

  /** Sends a step whose wait is over. */
  wake(index: number, host: RunHost): void {
    const [step, record] = [this.plan.steps[index], this.records.get(index)];
    if (step && record?.phase === "waiting" && (record.wakeAt ?? 0) <= host.now) this.#send(step, record, host);
  }

  /** Gives a step that has been sent more time. */
  postpone(index: number, attempt: number, wakeAt: number): void {
    const [step, record] = [this.plan.steps[index], this.records.get(index)];
    if (step && record?.phase === "sent" && record.attempt === attempt) this.#set(step, { ...record, wakeAt });
  }

  cancel(now: number): void {
    this.#canceled = true;
    for (const [index, record] of this.records) {
      if (!isOpen(record)) continue;
      this.#set(this.plan.steps[index] as Step, { ...record, phase: "canceled", wakeAt: undefined, finishedAt: now });
    }
  }

  /**
   * Resets each failed step to run again with all its retries. Rebuild the run from its records before advancing it.
   */
  reopen(now: number): void {
    const forget = (node: Node): void => {
      const attempt = node.kind === "task" && this.records.get(node.index)?.attempt;
      if (node.kind === "task" && typeof attempt === "number") this.#set(node, { phase: "idle", attempt });
      for (const inner of node.kind === "task" ? [...node.onSuccess, ...node.onError] : node.children) forget(inner);
    };
    // A step comes before its callbacks, so a failed step's callbacks are reset before this loop could retry them.
    for (const step of this.plan.steps) {
      const record = this.records.get(step.index);
      if (record?.phase !== "failed") continue;
      const { attempt, sentAt, finishedAt = now, error = "", stack } = record;
      const past = [...(record.past ?? []), { attempt, sentAt, finishedAt, error, stack }].slice(-LIMITS.attemptsKept);
      this.#set(step, { phase: "waiting", attempt, asked: attempt, wakeAt: now, past, unanswered: record.unanswered });
      for (const callback of step.onError) forget(callback);
    }
  }

  /** The results, or the error, that a node receives from the steps before it. */
  inputOf(node: Node): Input | undefined {
    const source = sourceOf(node);
    if (source?.gives !== "error") return source && { results: this.outputsOf(source.node) };
    return { error: this.records.get((source.node as Step).index)?.error ?? "" };
  }

  /** The results of a node that has succeeded. */
  outputsOf(node: Node): Outputs {
    if (node.kind === "task") return this.records.get(node.index)?.output ?? { values: [] };
    if (node.kind === "group") return node.children.map((member) => this.outputsOf(member));
    return this.outputsOf(node.children.at(-1) as Node);
  }

  #start(node: Node, host: RunHost): void {
    if (node.kind !== "task") {
      for (const child of node.kind === "chain" ? node.children.slice(0, 1) : node.children) this.#start(child, host);
      return;
    }
    const attempt = this.records.get(node.index)?.attempt ?? 0;
    const record = { phase: "waiting", attempt, asked: attempt || undefined } as const;
    if (node.task.delay) this.#set(node, { ...record, wakeAt: host.now + node.task.delay });
    else this.#send(node, record, host);
  }

  #send(step: Step, record: StepRecord, host: RunHost): void {
    const attempt = record.attempt + 1;
    const obstacle = host.handOver(this, step, attempt);
    if (obstacle === undefined) {
      const wakeAt = host.now + (step.task.timeout ?? host.lostAfter);
      const { asked, past, unanswered } = record;
      this.#set(step, { phase: "sent", attempt, sentAt: host.now, wakeAt, asked, past, unanswered });
    } else if ("waitUntil" in obstacle) this.#set(step, { ...record, wakeAt: obstacle.waitUntil });
    else this.#fail(step, record, { error: obstacle.error, final: true, unrecorded: true }, host);
  }

  #fail(step: Step, record: StepRecord, failure: Extract<Outcome, { error: string }>, host: RunHost): void {
    const { attempt, sentAt } = record;
    const { retries = 0, backoff } = step.task;
    const error = cutText(failure.error, LIMITS.errorCharacters);
    const { stack } = failure;
    const asked = (record.asked ?? 0) + Number(failure.retryIn !== undefined);
    const unanswered = failure.isHeld
      ? [...(record.unanswered ?? []), attempt].slice(-MOST_UNANSWERED)
      : record.unanswered;
    const isFinal = failure.final || failure.hasRun;
    if (failure.retryIn !== undefined || (!isFinal && (retries < 0 || attempt - asked <= retries))) {
      const past = [...(record.past ?? []), { attempt, sentAt, finishedAt: host.now, error, stack }].slice(
        -LIMITS.attemptsKept,
      );
      const wait = failure.retryIn ?? waitAfter(attempt - asked, backoff, taskIdOf(this.id, step.index));
      const wakeAt = host.now + Math.max(wait, failure.leastWait ?? 0);
      this.#set(step, { phase: "waiting", attempt, wakeAt, asked: asked || undefined, past, unanswered });
      host.writeState(this, step, "RETRY", error);
      return;
    }
    this.#set(step, {
      phase: "failed",
      attempt,
      sentAt,
      finishedAt: host.now,
      error,
      stack,
      past: record.past,
      unanswered,
    });
    if (failure.unrecorded) host.writeState(this, step, "FAILURE", error);
    for (const callback of step.onError) this.#start(callback, host);
    this.#end(step, error, host);
  }

  /**
   * Propagates a node's end up the tree. Without a host it starts no steps, and only rebuilds a stored run's progress.
   */
  #end(node: Node, error: string | null, host?: RunHost): void {
    if (node.place.role === "root") this.#rootEnd = error;
    if (node.place.role !== "child") return;
    const { parent, position } = node.place;
    if (parent.kind === "chain") {
      const next = error === null ? parent.children[position + 1] : undefined;
      if (!next) this.#end(parent, error, host);
      else if (host) this.#start(next, host);
      return;
    }
    this.#ended ??= new Map();
    this.#membersEnded ??= new Map();
    const ends = this.#ended.set(node, error);
    const ended = (this.#membersEnded.get(parent) ?? 0) + 1;
    this.#membersEnded.set(parent, ended);
    if (ended < parent.children.length) return;
    const failed = parent.children.find((member) => ends.get(member) !== null);
    this.#end(parent, failed ? (ends.get(failed) ?? "") : null, host);
  }

  #set(step: Step, record: StepRecord): void {
    const before = this.records.get(step.index);
    this.#openSteps += Number(isOpen(record)) - Number(isOpen(before));
    this.recordBytes += bytesOf(record) - bytesOf(before);
    this.records.set(step.index, record);
    this.changed.add(step.index);
  }
}
