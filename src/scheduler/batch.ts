// One round of the leader's work: the runs that it moves, and the commit that will make it so.

import type { Span } from "@opentelemetry/api";
import { LIMITS, MIB } from "../base/limits.js";
import { isTracing } from "../base/tracing.js";
import { MINUTE, SECOND } from "../calendar/duration.js";
import type { Announcement, StepOfRun } from "../results/backends.js";
import { Commit, type Push, type RunChange } from "../store/commit.js";
import { receiptsName } from "../store/keys.js";
import type { Shard } from "../store/shard.js";
import type { Sent } from "../store/withdraw.js";
import { absentInputOf } from "../workflow/absent-results.js";
import { messageFor, TOO_LARGE } from "../workflow/hand-over.js";
import type { Step } from "../workflow/plan.js";
import type { Run, Stage } from "../workflow/run.js";
import type { Begun, Spans } from "./leader/spans.js";

/** Past either of these, further steps wait for a later commit, so that this one stays short. */
const MOST = { bytes: 2 * MIB, steps: 1000 };
/** Those steps come due at about the pace at which they can be sent, so that others' timers fall between them. */
const PACE = { steps: 250, milliseconds: 20 };

/** Results that are longer than this fit in no message, so they need not be read to find that out. */
export const LONGEST_INPUT = 1.5 * LIMITS.messageBytes;

export interface Moved extends RunChange {
  readonly announcements: readonly Announcement[];
  /** The earliest timer that the change sets. */
  readonly wakeAt: number;
  /** For a new run of an ordinary occurrence. */
  lateness?: number;
  readonly traced?: { readonly begun: Begun; readonly changed: readonly number[] };
}

export class Batch implements Stage {
  readonly commit: Commit;
  /** The runs that each item of the commit writes, with the revision that they then have. */
  readonly written = new Map<number, { readonly runs: readonly Moved[]; readonly revision: number }>();
  /** How late the first of its occurrences is. */
  lateness: number | undefined;
  /** The steps whose messages it pushes. */
  readonly handedOver: StepOfRun[] = [];
  /** The attempts that another has made needless. That stays true even if the commit is refused. */
  readonly recalls: Sent[] = [];
  #pushes: Push[] = [];
  #announcements: Announcement[] = [];
  #bytes = 0;
  /** How many steps of the run that is moving have been put off. */
  #putOff = 0;
  #begun: Begun | undefined;

  constructor(
    readonly now: number,
    readonly lostAfter: number,
    private readonly shard: Shard,
    private readonly blockedLists: ReadonlySet<string>,
    readonly spans: Spans,
  ) {
    this.commit = new Commit(shard, now);
  }

  get isFull(): boolean {
    return this.#bytes > MOST.bytes || this.handedOver.length >= MOST.steps;
  }

  /** Lets `act` move a run on this stage, and gathers what came of it. */
  move(run: Run, act: () => void, span?: Span): Moved {
    this.#begun = run.head.trace && isTracing() ? { run: span, steps: new Map() } : undefined;
    this.#putOff = 0;
    this.#pushes = [];
    this.#announcements = [];
    act();
    const end = run.endAt(this.now);
    if (end?.state === "FAILURE") {
      for (const step of run.plan.steps) {
        if (!run.records.has(step.index)) this.announce(run, step, "FAILURE", `not run: ${end.error}`);
      }
    }
    let wakeAt = Number.POSITIVE_INFINITY;
    for (const index of run.changed) wakeAt = Math.min(wakeAt, run.records.get(index)?.wakeAt ?? wakeAt);
    return {
      run,
      end,
      pushes: this.#pushes,
      announcements: this.#announcements,
      wakeAt,
      lateness: undefined,
      traced: this.#begun && { begun: this.#begun, changed: [...run.changed] },
    };
  }

  handOver(run: Run, step: Step, attempt: number): ReturnType<Stage["handOver"]> {
    const { task, route, protocol } = step;
    const list = protocol.listOf(route, task);
    if (route.remote === undefined && this.blockedLists.has(list)) {
      return {
        waitUntil: this.now + Math.round(Math.min(MINUTE, Math.max(SECOND / 2, (this.now - run.head.startedAt) / 10))),
      };
    }
    if (this.isFull) return { waitUntil: this.now + Math.floor(this.#putOff++ / PACE.steps) * PACE.milliseconds };
    const absent = absentInputOf(run, step);
    if (absent.length > LONGEST_INPUT) return TOO_LARGE;
    // They are read when the step is woken.
    if (absent.length > 0) return { waitUntil: this.now };
    const message = messageFor(
      run,
      step,
      attempt,
      receiptsName(this.shard, protocol.family, route),
      this.#begun && this.spans.beginStep(this.#begun, run, step, attempt),
    );
    // Finding that out took as long as writing a message of the greatest size.
    if (message === TOO_LARGE) this.#bytes += LIMITS.messageBytes;
    if (typeof message !== "string") return message;
    this.#bytes += message.length;
    this.#pushes.push({ list, step, message });
    this.handedOver.push({ runId: run.id, step });
    return undefined;
  }

  announce(run: Run, step: Step, state: "RETRY" | "FAILURE", error: string): void {
    const isHeld = run.records.get(step.index)?.unanswered !== undefined;
    this.#announcements.push({ runId: run.id, step, state, error, isHeld });
  }

  recall(run: Run, step: Step, attempt: number): void {
    this.recalls.push({ runId: run.id, step, attempt });
  }
}
