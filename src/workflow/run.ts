// The state machine of one run. Only step records are stored; the progress of chains and groups follows from them.
import { randomId } from "../base/ids.js";
import { LIMITS } from "../base/limits.js";
import { cutText } from "../base/text.js";
import { formatDuration } from "../calendar/duration.js";
import type { Outputs } from "../protocols/outputs.js";
import type { Input, Outcome } from "../protocols/protocol.js";
import { taskIdOf } from "../protocols/tokens.js";
import { waitAfter } from "./backoff.js";
import { type Branch, hasSteps, type Node, nextBusyChild, type Plan, type Step, sourceOf } from "./plan.js";
import { bytesOf, isOpen, type RunEnd, type RunHead, type StepRecord } from "./records.js";

/** What a run needs from its environment while it advances. */
export interface RunHost {
  readonly now: number;
  readonly lostAfter: number;
  /**
   * Whether the step must wait for its queue. It must if the queue is paused. Unless the step `hasWaited`, it must also
   * let the steps that are held for the queue go first.
   */
  isQueueHeld(step: Step, hasWaited: boolean): boolean;
  /** Hands an attempt over and returns undefined. Otherwise returns why it can never be sent, or when to try again. */
  handOver(
    run: Run,
    step: Step,
    attempt: number,
    expiresAt: number | undefined,
  ): undefined | { error: string } | { waitUntil: number };
  /** Writes a state that no worker will write to the result backend, for the protocol's own clients. */
  writeState(run: Run, step: Step, state: "RETRY" | "FAILURE" | "CANCELED", error: string): void;
  /** Calls off the step's attempts up to `attempt`, because one attempt has done the work. */
  callOff(run: Run, step: Step, attempt: number): void;
}

export interface Postponement {
  /** The phase for which it was decided. Default `sent`. */
  readonly phase?: "waiting" | "sent";
  /** With this the step can no longer expire. */
  readonly taken?: "surely" | "perhaps";
  readonly overdueAt?: number;
}

/** How a part of a workflow has ended: null for a success, or the record of the step that failed or expired. */
type Ending = StepRecord | null;

const MOST_UNANSWERED = 100;
export const BYTES_PER_STEP = 500;

function without(attempts: readonly number[] | undefined, attempt: number): number[] | undefined {
  const others = attempts?.filter((other) => other !== attempt);
  return others?.length ? others : undefined;
}

/** A step's timer never runs past its expiry. */
function byExpiry(instant: number, expiresAt: number | undefined): number {
  return expiresAt === undefined ? instant : Math.min(instant, expiresAt);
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
  #rootEnd: Ending | undefined;
  /** The members of groups that have ended. */
  #ended: Map<Node, Ending> | undefined;
  /** For the changed steps that have been held or had a ticket: their records as they were last stored. */
  #beforeFlow: Map<number, StepRecord | undefined> | undefined;
  #membersEnded: Map<Branch, number> | undefined;
  #openSteps = 0;
  #canceled = false;

  constructor(
    readonly id: string,
    readonly head: RunHead,
    readonly plan: Plan,
    readonly records: Map<number, StepRecord> = new Map(),
  ) {
    if (!hasSteps(plan.root)) this.#rootEnd = null;
    for (const [index, record] of records) {
      const step = plan.steps[index];
      if (!step) throw new Error(`step ${index} is not in the workflow`);
      this.recordBytes += bytesOf(record);
      if (isOpen(record)) this.#openSteps++;
      else if (record.phase === "succeeded") this.#end(step, null);
      else if (record.phase === "failed" || record.phase === "expired") this.#end(step, record);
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
    const ending = this.#rootEnd;
    if (ending === null) return { state: "SUCCESS", finishedAt };
    return {
      state: ending?.phase === "expired" ? "SKIPPED" : "FAILURE",
      finishedAt,
      error: ending && (ending.error ?? ""),
    };
  }

  /** The first steps' `expires` counts from `dueAt`, so that a run which starts too late does not run them. */
  start(host: RunHost, dueAt = host.now): void {
    this.#start(this.plan.root, host, dueAt);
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
      if (outcome.isExpired && record.phase === "sent") this.#expire(step, answered, host);
      else if (isLate || record.phase === "sent") this.#fail(step, answered, outcome, host);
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

  /** Sends a step whose throttle key has granted this ticket. Returns false if the step has no use for the ticket. */
  admit(index: number, ticket: string, host: RunHost): boolean {
    const [step, record] = [this.plan.steps[index], this.records.get(index)];
    if (!step || record?.ticket !== ticket) return false;
    if (record.heldBy) this.#send(step, record, host, null);
    return true;
  }

  /** Sends a step whose turn has come on a queue that was paused. Returns false if it was not held for that. */
  release(index: number, host: RunHost): boolean {
    const [step, record] = [this.plan.steps[index], this.records.get(index)];
    if (!step || record?.heldBy !== "pause") return false;
    this.#send(step, record, host, null);
    return true;
  }

  /** Moves a step's timer, unless the step has moved on since that was decided. */
  postpone(
    index: number,
    attempt: number,
    wakeAt: number,
    { phase = "sent", taken, overdueAt }: Postponement = {},
  ): void {
    const [step, record] = [this.plan.steps[index], this.records.get(index)];
    if (!step || record?.phase !== phase || record.attempt !== attempt) return;
    const expiry = taken && { expiresAt: undefined, mayHaveExpired: taken === "perhaps" || undefined };
    this.#set(step, { ...record, wakeAt, overdueAt, ...expiry });
  }

  /** If the step's place in a line or its ticket may have changed since the last call: its record as it was then. */
  takeFlowChange(index: number): { before: StepRecord | undefined } | undefined {
    const before = this.#beforeFlow?.get(index);
    return this.#beforeFlow?.delete(index) ? { before } : undefined;
  }

  cancel(now: number): void {
    this.#canceled = true;
    for (const [index, record] of this.records) {
      if (!isOpen(record)) continue;
      const released = { wakeAt: undefined, heldBy: undefined, ticket: undefined };
      this.#set(this.plan.steps[index] as Step, { ...record, ...released, phase: "canceled", finishedAt: now });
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

  #start(node: Node, host: RunHost, readyAt = host.now): void {
    if (node.kind !== "task") {
      const first = node.kind === "chain" && nextBusyChild(node, 0);
      for (const child of first ? [first] : node.children) this.#start(child, host, readyAt);
      return;
    }
    const attempt = this.records.get(node.index)?.attempt ?? 0;
    const { delay = 0, expires } = node.task;
    const expiresAt = expires && readyAt + delay + expires;
    const record = { phase: "waiting", attempt, asked: attempt || undefined, expiresAt } as const;
    // A late start must not make a step wait until it has expired.
    if (delay) this.#set(node, { ...record, wakeAt: expires ? Math.max(host.now, readyAt + delay) : host.now + delay });
    else this.#send(node, record, host);
  }

  /** `heldBy` is what still holds the step. */
  #send(step: Step, record: StepRecord, host: RunHost, heldBy = record.heldBy ?? null): void {
    const { asked, past, unanswered, ticket, expiresAt } = record;
    const { now, lostAfter } = host;
    if (expiresAt !== undefined && expiresAt <= now) this.#expire(step, record, host);
    else if (host.isQueueHeld(step, record.readyAt !== undefined && heldBy !== "pause"))
      this.#hold(step, record, undefined, host);
    else if (step.task.throttle && (!ticket || heldBy)) this.#hold(step, record, ticket ?? randomId(8), host);
    else {
      const attempt = record.attempt + 1;
      const obstacle = host.handOver(this, step, attempt, expiresAt);
      if (obstacle === undefined) {
        const wakeAt = byExpiry(now + (step.task.timeout ?? lostAfter), expiresAt);
        this.#set(step, { phase: "sent", attempt, sentAt: now, wakeAt, asked, past, unanswered, ticket, expiresAt });
      } else if ("waitUntil" in obstacle) {
        const [wakeAt, { readyAt }] = [byExpiry(obstacle.waitUntil, expiresAt), record];
        this.#set(step, {
          phase: "waiting",
          attempt: record.attempt,
          wakeAt,
          asked,
          past,
          unanswered,
          readyAt,
          ticket,
          expiresAt,
        });
      } else this.#fail(step, record, { error: obstacle.error, final: true, unrecorded: true }, host);
    }
  }

  /**
   * With a ticket the step waits for its throttle key, and otherwise for its queue. Its timer either expires the step
   * or puts it into its line again, in case a failover has lost it there.
   */
  #hold(step: Step, record: StepRecord, ticket: string | undefined, { now, lostAfter }: RunHost): void {
    const { attempt, asked, past, unanswered, expiresAt, readyAt = now } = record;
    const [heldBy, wakeAt] = [ticket ? "throttle" : "pause", byExpiry(now + lostAfter, expiresAt)] as const;
    this.#set(step, { phase: "waiting", attempt, wakeAt, asked, past, unanswered, heldBy, readyAt, ticket, expiresAt });
  }

  #expire(step: Step, { attempt, sentAt, past }: StepRecord, host: RunHost): void {
    const error = `expired: no worker took it within ${formatDuration(step.task.expires ?? 0)}`;
    const record = { phase: "expired", attempt, sentAt, finishedAt: host.now, error, past } as const;
    this.#set(step, record);
    host.writeState(this, step, "CANCELED", "expired");
    this.#end(step, record, host);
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
    const failed = {
      phase: "failed",
      attempt,
      sentAt,
      finishedAt: host.now,
      error,
      stack,
      past: record.past,
      unanswered,
    } as const;
    this.#set(step, failed);
    if (failure.unrecorded) host.writeState(this, step, "FAILURE", error);
    for (const callback of step.onError) this.#start(callback, host);
    this.#end(step, failed, host);
  }

  /**
   * Propagates a node's end up the tree. Without a host it starts no steps, and only rebuilds a stored run's progress.
   */
  #end(node: Node, ending: Ending, host?: RunHost): void {
    if (node.place.role === "root") this.#rootEnd = ending;
    if (node.place.role !== "child") return;
    const { parent, position } = node.place;
    if (parent.kind === "chain") {
      const next = ending === null ? nextBusyChild(parent, position + 1) : undefined;
      if (!next) this.#end(parent, ending, host);
      else if (host) this.#start(next, host);
      return;
    }
    this.#ended ??= new Map();
    this.#membersEnded ??= new Map();
    const ends = this.#ended.set(node, ending);
    const ended = (this.#membersEnded.get(parent) ?? 0) + 1;
    this.#membersEnded.set(parent, ended);
    if (ended < parent.busyChildren) return;
    // A failure outweighs an expiry, since it can be retried and must be noticed.
    const unsuccessful = parent.children.flatMap((member) => ends.get(member) ?? []);
    this.#end(parent, unsuccessful.find(({ phase }) => phase === "failed") ?? unsuccessful[0] ?? null, host);
  }

  #set(step: Step, record: StepRecord): void {
    const before = this.records.get(step.index);
    this.#openSteps += Number(isOpen(record)) - Number(isOpen(before));
    this.recordBytes += bytesOf(record) - bytesOf(before);
    if ((record.heldBy || record.ticket || before?.heldBy || before?.ticket) && !this.#beforeFlow?.has(step.index))
      this.#beforeFlow = (this.#beforeFlow ?? new Map()).set(step.index, before);
    this.records.set(step.index, record);
    this.changed.add(step.index);
  }
}
