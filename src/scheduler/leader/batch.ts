// One round of the leader's work: the runs that it advances, and the commit that will store those changes.
import type { Span } from "@opentelemetry/api";
import { LIMITS, MIB } from "../../base/limits.js";
import { isTracing } from "../../base/tracing.js";
import type { Attempt } from "../../brokers/broker.js";
import type { Brokers } from "../../brokers/brokers.js";
import { destinationOf } from "../../brokers/index.js";
import { MINUTE, SECOND } from "../../calendar/duration.js";
import type { StateUpdate, StepOfRun } from "../../results/backends.js";
import { Commit } from "../../store/commit/commit.js";
import type { Push, RunChange } from "../../store/commit/run-writes.js";
import type { ShardPauses } from "../../store/flow/pauses.js";
import { replyAddress } from "../../store/runs/inboxes.js";
import type { Lingering } from "../../store/runs/lingering.js";
import type { Shard } from "../../store/shard.js";
import { absentInputOf } from "../../workflow/absent-results.js";
import { messageFor, TOO_LARGE } from "../../workflow/hand-over.js";
import type { Step } from "../../workflow/plan.js";
import type { Run, RunHost } from "../../workflow/run.js";
import { isQueueHeld } from "./pauses.js";
import type { NewSpans, Spans } from "./spans.js";

/** Once a batch reaches either limit, further steps wait for a later commit, which keeps each commit short. */
const MOST = { bytes: 2 * MIB, steps: 1000 };
/** Deferred steps come due at about the rate at which they can be sent, so other runs' timers fall between them. */
const PACE = { steps: 250, milliseconds: 5 };

/** Earlier results longer than this cannot fit in a message, so the step fails without their being read. */
export const LONGEST_INPUT = 1.5 * LIMITS.messageBytes;

export interface MovedRun extends RunChange {
  readonly stateUpdates: readonly StateUpdate[];
  /** The earliest timer that the change sets. */
  readonly wakeAt: number;
  /** How many milliseconds late the run started. Set only for a new run of an ordinary occurrence. */
  lateness?: number;
  readonly traced?: { readonly newSpans: NewSpans; readonly changed: readonly number[] };
}

export class Batch implements RunHost {
  readonly commit: Commit;
  /** By the index of each item in the commit: the runs that the item writes, and their revision afterwards. */
  readonly written = new Map<number, { readonly runs: readonly MovedRun[]; readonly revision: number }>();
  /** The runs with an attempt that has timed out in a worker's hands. */
  readonly lingering: Omit<Lingering, "entry">[] = [];
  /** The schedules that pause themselves, each with the index of the commit's item that pauses it. */
  readonly paused = new Map<string, number>();
  /** The steps whose messages the commit pushes. */
  readonly handedOver: StepOfRun[] = [];
  /** Attempts to call off, since another attempt of their step has done the work, even if the commit is refused. */
  readonly calledOff: Attempt[] = [];
  #pushes: Push[] = [];
  #stateUpdates: StateUpdate[] = [];
  #bytes = 0;
  /** How many steps of the current run have been deferred because the batch is full. */
  #putOff = 0;
  #newSpans: NewSpans | undefined;

  constructor(
    readonly now: number,
    readonly lostAfter: number,
    private readonly shard: Shard,
    private readonly brokers: Brokers,
    private readonly blockedQueues: { has(destination: string): boolean },
    readonly spans: Spans,
    private readonly pauses: ShardPauses,
  ) {
    this.commit = new Commit(shard, now);
    this.commit.pauses = pauses.version;
  }

  get isFull(): boolean {
    return this.#bytes > MOST.bytes || this.handedOver.length >= MOST.steps;
  }

  /** Calls `act`, which advances the run with this batch as its host, and collects the resulting changes. */
  move(run: Run, act: () => void, span?: Span): MovedRun {
    this.#newSpans = run.head.trace && isTracing() ? { run: span, steps: new Map() } : undefined;
    this.#putOff = 0;
    this.#pushes = [];
    this.#stateUpdates = [];
    act();
    const end = run.endAt(this.now);
    if (end?.state === "FAILURE" || end?.state === "SKIPPED") {
      const state = end.state === "FAILURE" ? end.state : "CANCELED";
      for (const step of run.plan.steps) {
        if (!run.records.has(step.index)) this.writeState(run, step, state, `not run: ${end.error}`);
      }
    }
    let wakeAt = Number.POSITIVE_INFINITY;
    for (const index of run.changed) wakeAt = Math.min(wakeAt, run.records.get(index)?.wakeAt ?? wakeAt);
    return {
      run,
      end,
      pushes: this.#pushes,
      stateUpdates: this.#stateUpdates,
      wakeAt,
      lateness: undefined,
      traced: this.#newSpans && { newSpans: this.#newSpans, changed: [...run.changed] },
    };
  }

  isQueueHeld(step: Step, hasWaited: boolean): boolean {
    return isQueueHeld(this.pauses, step, hasWaited);
  }

  handOver(run: Run, step: Step, attempt: number, expiresAt: number | undefined): ReturnType<RunHost["handOver"]> {
    const { task, route } = step;
    const destination = destinationOf(route, task);
    if (route.remote === undefined && this.blockedQueues.has(destination)) {
      return {
        waitUntil: this.now + Math.round(Math.min(MINUTE, Math.max(SECOND / 2, (this.now - run.head.startedAt) / 10))),
      };
    }
    if (this.isFull) return { waitUntil: this.now + Math.floor(this.#putOff++ / PACE.steps) * PACE.milliseconds };
    const absent = absentInputOf(run, step);
    if (absent.length > LONGEST_INPUT) return TOO_LARGE;
    // The step's inputs are not in memory. The deadlines loop reads them when it wakes the step.
    if (absent.length > 0) return { waitUntil: this.now };
    const message = messageFor(
      run,
      step,
      attempt,
      replyAddress(this.shard, route),
      expiresAt,
      this.#newSpans && this.spans.beginStep(this.#newSpans, run, step, attempt),
    );
    // Encoding the oversized message took as long as encoding the largest allowed, so it counts towards the batch.
    if (message === TOO_LARGE) this.#bytes += LIMITS.messageBytes;
    if (typeof message !== "string") return message;
    this.#bytes += message.length;
    const command = this.brokers.find(route)?.commitAccess?.pushCommand(route);
    this.#pushes.push({ destination, command, step, message });
    this.handedOver.push({ runId: run.id, step });
    return undefined;
  }

  writeState(run: Run, step: Step, state: "RETRY" | "FAILURE" | "CANCELED", error: string): void {
    const isHeld = run.records.get(step.index)?.unanswered !== undefined;
    this.#stateUpdates.push({ runId: run.id, step, state, error, isHeld });
  }

  callOff(run: Run, step: Step, attempt: number): void {
    this.calledOff.push({ runId: run.id, step, attempt });
  }
}

/** The part of the leader that makes batches and commits them. */
export interface Committer {
  newBatch(): Batch;
  commit(batch: Batch): Promise<unknown>;
}
