// The loop that sends steps whose wait is over, and gives up on attempts that have stayed silent.

import { hasCode } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import { loop } from "../base/loop.js";
import { formatDuration, HOUR, SECOND } from "../calendar/duration.js";
import type { Outcome } from "../protocols/protocol.js";
import { readTaskId } from "../protocols/tokens.js";
import { type DueTimers, readTimers } from "../store/agenda.js";
import type { Sent, Whereabouts } from "../store/withdraw.js";
import type { Run } from "../workflow/run.js";
import type { Conductor } from "./conductor.js";
import type { Receipts } from "./receipts.js";
import { workDoneIn } from "./recorded-outcome.js";
import type { Relays } from "./relays.js";
import { Timer } from "./timer.js";

interface Overdue extends Sent {
  readonly allowed: number;
}

/** `isTimeout` and cancel.lua know these errors by their first words. */
function failureOf({ step, allowed }: Overdue, place: Whereabouts | undefined): Outcome {
  const silence = `${place === "taken back" ? "no worker took it" : "no outcome was reported"} within ${formatDuration(allowed)}`;
  const isLost = step.task.timeout === undefined;
  return {
    error: `${isLost ? "lost" : "timed out"}: ${silence}`,
    final: isLost,
    unrecorded: true,
    isHeld: place === "held",
  };
}

type DueSteps = ReadonlyMap<string, readonly { step: number }[]>;

/** Whether a worker could still answer for any of the run's steps that are due. */
function awaitsWorker({ id, records }: Run, due: DueSteps): boolean {
  return (due.get(id) ?? []).some(({ step }) => records.get(step)?.phase === "sent" || records.get(step)?.unanswered);
}

function overdueIn({ id: runId, plan, records }: Run, due: DueSteps, now: number): Overdue[] {
  return (due.get(runId) ?? []).flatMap(({ step: index }) => {
    const [step, record] = [plan.steps[index], records.get(index)];
    const { wakeAt = 0, sentAt = 0 } = record ?? {};
    if (!step || record?.phase !== "sent" || wakeAt > now) return [];
    return [{ runId, step, attempt: record.attempt, allowed: step.task.timeout ?? wakeAt - sentAt }];
  });
}

export class Deadlines {
  constructor(
    private readonly conductor: Conductor,
    private readonly receipts: Receipts,
    private readonly relays: Relays,
  ) {}

  async run(): Promise<void> {
    const { conductor } = this;
    const { store, signal, log } = conductor;
    const timer = new Timer(conductor.shard, signal);
    conductor.onTimer = (instant) => timer.tell(instant);
    const stopListening = store.channels.listen(conductor.shard.keys.timerChannel, (instant) =>
      timer.tell(Number(instant ?? 0)),
    );
    let reviewedAt = Number.NEGATIVE_INFINITY;
    await loop("checking deadlines", signal, log, async () => {
      if (performance.now() - reviewedAt > HOUR) {
        await this.receipts.recall();
        await this.relays.recall();
        await conductor.reviewSetAside();
        reviewedAt = performance.now();
      }
      await conductor.unblockMended();
      timer.reset();
      const due = await readTimers(conductor.shard);
      const isDone = due.timers.length === 0 || (await this.#ring(due));
      for (const code of due.abandonedCancels) void conductor.closeRuns(code);
      if (isDone) await timer.sleepUntil(due.following);
    });
    stopListening();
  }

  async #ring({ now, timers }: DueTimers): Promise<boolean> {
    const parsed = timers.map(([id, instant]) => ({ id, instant, ...(readTaskId(id) ?? { runId: "", step: 0 }) }));
    const byRun = groupBy(parsed, ({ runId }) => runId);
    const verdicts = groupBy(await this.#judge(byRun, now), ([{ runId }]) => runId);
    return this.conductor.advance(
      [...byRun.keys()],
      (run, batch) => {
        for (const [{ step, attempt }, outcome] of verdicts.get(run.id) ?? []) {
          if (outcome) run.settle(step.index, attempt, outcome, batch);
          else run.postpone(step.index, batch.now + SECOND);
        }
        for (const { id, instant, step } of byRun.get(run.id) ?? []) {
          // A step that has just failed waits for another round, so that its RETRY state is written before it is sent.
          if (!run.changed.has(step)) run.wake(step, batch);
          if (run.records.has(step)) run.changed.add(step);
          else batch.commit.forgetTimer(id, instant);
        }
      },
      ({ commit }, open) => {
        for (const { id, instant, runId } of parsed) if (!open.has(runId)) commit.forgetTimer(id, instant);
      },
    );
  }

  /** Decides the outcome of each attempt whose time is up, and calls off those that have failed. While its target is down, one has none yet. */
  async #judge(byRun: DueSteps, now: number): Promise<[Overdue, Outcome | undefined][]> {
    const { store } = this.conductor;
    if (!(await this.conductor.inspect([...byRun.keys()], (runs) => runs.some((run) => awaitsWorker(run, byRun)))))
      return [];
    // After an outage, an attempt that has succeeded looks overdue, or due for a retry, until its receipt has been read.
    const unreachable = await this.receipts.drain();
    const overdue = await this.conductor.inspect([...byRun.keys()], (runs) =>
      runs.flatMap((run) => overdueIn(run, byRun, now)),
    );
    // A worker records its result before it sends the receipt, and may have died in between.
    const states = await store.backends.read(overdue);
    const resultOf = (attempt: Overdue): Outcome | undefined => {
      const outcome = workDoneIn(states.get(attempt), attempt.step);
      // A receipt that cannot be read yet may hold the result that the state lacks.
      return outcome && "error" in outcome && unreachable.has(attempt.step.route.remote) ? undefined : outcome;
    };
    const verdicts: [Overdue, Outcome | undefined][] = [];
    for (const [remote, attempts] of groupBy(overdue, ({ step }) => step.route.remote)) {
      const failed = attempts.filter((attempt) => !resultOf(attempt));
      const withdrawal = unreachable.has(remote)
        ? undefined
        : store.withdrawer.withdraw(this.conductor.shard, failed, "attempts");
      const places = await withdrawal?.catch((error: unknown) =>
        remote === undefined && !hasCode(error, "REDIS_REFUSED") ? Promise.reject(error) : undefined,
      );
      for (const attempt of attempts)
        verdicts.push([attempt, resultOf(attempt) ?? (places && failureOf(attempt, places.get(attempt)))]);
    }
    return verdicts;
  }
}
