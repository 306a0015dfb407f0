// The loop that sends steps whose wait is over, and gives up on attempts that have stayed silent.

import { MIB } from "../../base/limits.js";
import { chunks, groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { HOUR } from "../../calendar/duration.js";
import { readTaskId, taskIdOf } from "../../protocols/tokens.js";
import { type DueTimers, readTimers } from "../../store/agenda.js";
import { trimHistories } from "../../store/history.js";
import { readResults } from "../../store/runs/runs.js";
import { absentInputOf } from "../../workflow/absent-results.js";
import type { Run } from "../../workflow/run.js";
import { LONGEST_INPUT } from "../batch.js";
import type { Conductor } from "../leader/leader.js";
import type { Receipts } from "./receipts.js";
import type { Relays } from "./relays.js";
import { type DueSteps, judge, type Verdict } from "./timeouts.js";
import { Timer } from "./timer.js";

const TIMERS_PER_COMMIT = 250;
const INPUT_PER_COMMIT = 2 * MIB;
/** Timers are judged many at a time, since each batch of timeouts walks its queues. The commits of one may take this long. */
const LONGEST_ROUND = 200;

interface DueTimer {
  readonly id: string;
  readonly instant: string;
  readonly runId: string;
  readonly step: number;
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
      if (due.hasHistoryToTrim) await trimHistories(conductor.shard);
      if (isDone) await timer.sleepUntil(due.following);
    });
    stopListening();
  }

  async #ring({ now, timers }: DueTimers): Promise<boolean> {
    const parsed = timers.map(([id, instant]) => ({ id, instant, ...(readTaskId(id) ?? { runId: "", step: 0 }) }));
    // Redis orders the timers of one instant as text, where step 10 comes before step 2.
    parsed.sort((one, other) => Number(one.instant) - Number(other.instant) || one.step - other.step);
    const byRun = groupBy(parsed, ({ runId }) => runId);
    const judged = await judge(this.conductor, this.receipts, byRun, now);
    const verdicts = new Map(judged.map((verdict) => [taskIdOf(verdict.runId, verdict.step.index), verdict]));
    const began = performance.now();
    let isDone = true;
    for (const some of chunks(parsed, TIMERS_PER_COMMIT)) {
      // A receipt that has come since must be read before another attempt is sent. What was called off cannot wait.
      const isStale = performance.now() - began > LONGEST_ROUND;
      const fresh = isStale ? some.filter(({ id }) => verdicts.has(id)) : some;
      if (fresh.length > 0 && !(await this.#apply(fresh, verdicts))) isDone = false;
      if (isStale) isDone = false;
    }
    return isDone;
  }

  #apply(timers: readonly DueTimer[], verdicts: ReadonlyMap<string, Verdict>): Promise<boolean> {
    const byRun = groupBy(timers, ({ runId }) => runId);
    return this.conductor.advance([...byRun.keys()], {
      prepare: (runs) => this.#readInputs(runs, byRun),
      act(run, batch) {
        const due = byRun.get(run.id) ?? [];
        const judged = due.flatMap(({ id }) => verdicts.get(id) ?? []);
        for (const verdict of judged) {
          if ("outcome" in verdict) run.settle(verdict.step.index, verdict.attempt, verdict.outcome, batch);
          else run.postpone(verdict.step.index, verdict.attempt, batch.now + verdict.extension);
        }
        const held = judged.filter(
          (verdict) => "outcome" in verdict && "error" in verdict.outcome && verdict.outcome.isHeld,
        );
        batch.commit.noteLingering(run, held, batch.lostAfter);
        for (const { id, instant, step } of due) {
          // A step that has just failed waits for another round, so that its RETRY state is written before it is sent.
          if (!run.changed.has(step)) run.wake(step, batch);
          if (run.records.get(step)?.wakeAt !== undefined) run.changed.add(step);
          else if (!run.changed.has(step)) batch.commit.forgetTimer(id, instant);
        }
      },
      finish({ commit }, open) {
        for (const { id, instant, runId } of timers) if (!open.has(runId)) commit.forgetTimer(id, instant);
      },
    });
  }

  /** Reads the absent results that the first of the waiting steps are given. The other steps wait for a later round. */
  async #readInputs(runs: readonly Run[], due: DueSteps): Promise<void> {
    let lengthLeft = INPUT_PER_COMMIT;
    for (const run of runs.filter(({ absent }) => absent?.size)) {
      for (const { step: index } of due.get(run.id) ?? []) {
        const step = run.plan.steps[index];
        if (!step || run.records.get(index)?.phase !== "waiting" || lengthLeft < 0) continue;
        const { indexes, length } = absentInputOf(run, step);
        if (length > LONGEST_INPUT) continue;
        await readResults(this.conductor.shard, run, indexes);
        lengthLeft -= length;
      }
    }
  }
}
