// The loop that sends steps whose wait is over, and gives up on attempts that have stayed silent.

import { hasCode } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import { loop } from "../base/loop.js";
import { formatDuration, HOUR, SECOND } from "../calendar/duration.js";
import type { Outcome } from "../protocols/protocol.js";
import { readTaskId } from "../protocols/tokens.js";
import { type DueTimers, readTimers } from "../store/agenda.js";
import type { Sent } from "../store/withdraw.js";
import type { Conductor } from "./conductor.js";
import type { Receipts } from "./receipts.js";
import type { Relays } from "./relays.js";
import { Timer } from "./timer.js";

interface Overdue extends Sent {
  readonly allowed: number;
}

function failureOf({ step, allowed }: Overdue, wasQueued: boolean): Outcome {
  const silence = `${wasQueued ? "no worker took it" : "no outcome was reported"} within ${formatDuration(allowed)}`;
  const isLost = step.task.timeout === undefined;
  return { error: `${isLost ? "lost" : "timed out"}: ${silence}`, final: isLost, unrecorded: true };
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
  async #judge(
    byRun: ReadonlyMap<string, readonly { step: number }[]>,
    now: number,
  ): Promise<[Overdue, Outcome | undefined][]> {
    const { store } = this.conductor;
    const findOverdue = (): Promise<Overdue[]> =>
      this.conductor.inspect([...byRun.keys()], (runs) =>
        runs.flatMap((run) =>
          (byRun.get(run.id) ?? []).flatMap(({ step: index }) => {
            const [step, record] = [run.plan.steps[index], run.records.get(index)];
            const { wakeAt = 0, sentAt = 0 } = record ?? {};
            if (!step || record?.phase !== "sent" || wakeAt > now) return [];
            return [{ runId: run.id, step, attempt: record.attempt, allowed: step.task.timeout ?? wakeAt - sentAt }];
          }),
        ),
      );
    if ((await findOverdue()).length === 0) return [];
    // After an outage, an attempt that succeeded in time looks overdue until its receipt has been read.
    const unreachable = await this.receipts.drain();
    const overdue = await findOverdue();
    // A worker records its result before it sends the receipt, and may have died in between.
    const states = await store.backends.read(overdue);
    const resultOf = (attempt: Overdue): Outcome | undefined => {
      const { state, output } = states.get(attempt) ?? {};
      return state === "SUCCESS" && output ? { output } : undefined;
    };
    const verdicts: [Overdue, Outcome | undefined][] = [];
    for (const [remote, attempts] of groupBy(overdue, ({ step }) => step.route.remote)) {
      const failed = attempts.filter((attempt) => !resultOf(attempt));
      const withdrawal = unreachable.has(remote)
        ? undefined
        : store.withdrawer.withdraw(this.conductor.shard, failed, "attempts");
      const taken = await withdrawal?.catch((error: unknown) =>
        remote === undefined && !hasCode(error, "REDIS_REFUSED") ? Promise.reject(error) : undefined,
      );
      for (const attempt of attempts)
        verdicts.push([attempt, resultOf(attempt) ?? (taken && failureOf(attempt, taken.has(attempt)))]);
    }
    return verdicts;
  }
}
