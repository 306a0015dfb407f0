// One round of the leader's work: the runs that it moves, and the commit that will make it so.

import type { Span } from "@opentelemetry/api";
import { isTracing } from "../base/tracing.js";
import { MINUTE, SECOND } from "../calendar/duration.js";
import type { Announcement, StepOfRun } from "../store/backends.js";
import { Commit, type Push, type RunChange } from "../store/commit.js";
import { receiptsName } from "../store/keys.js";
import type { Shard } from "../store/shard.js";
import type { Sent } from "../store/withdraw.js";
import { messageFor } from "../workflow/hand-over.js";
import type { Step } from "../workflow/plan.js";
import type { Run, Stage } from "../workflow/run.js";
import type { Begun, Spans } from "./spans.js";

/** Past this, further messages wait for the next round: a group fed by a group can multiply its results. */
const MOST_BYTES = 32 * 1024 * 1024;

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

  /** Lets `act` move a run on this stage, and gathers what came of it. */
  move(run: Run, act: () => void, span?: Span): Moved {
    this.#begun = run.head.trace && isTracing() ? { run: span, steps: new Map() } : undefined;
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
    if (this.#bytes > MOST_BYTES) return { waitUntil: this.now };
    const message = messageFor(
      run,
      step,
      attempt,
      receiptsName(this.shard, protocol.family, route),
      this.#begun && this.spans.beginStep(this.#begun, run, step, attempt),
    );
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
