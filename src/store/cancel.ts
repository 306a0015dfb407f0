// Cancels by code. It needs no scheduler.
import { hasCode } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import type { Announcement, Backends } from "./backends.js";
import { Batcher } from "./batcher.js";
import { Commit } from "./commit.js";
import type { CancelReply } from "./reports.js";
import { loadRuns, type StoredRun } from "./runs.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";
import { type Sent, withdraw } from "./withdraw.js";

const CANCEL = new Script<number[]>("cancel");
const CLOSING = new Script<[now: number, ids: string[]]>("closing");
const RUNS_AT_A_TIME = 250;
const [NOTHING, RUNS_TO_CLOSE] = [0, 2];

type Counts = Omit<CancelReply, "found">;

export class Canceler {
  readonly #batcher: Batcher<string, number>;

  constructor(
    private readonly shard: Shard,
    private readonly backends: Backends,
  ) {
    this.#batcher = new Batcher(
      250,
      (code) => code.length,
      (codes) => shard.run(CANCEL, [shard.retention, randomId(12), ...codes]),
    );
  }

  async cancel(code: string): Promise<CancelReply> {
    const answer = await this.#batcher.call(code);
    const counts = answer === RUNS_TO_CLOSE ? await this.closeRuns(code) : { withdrawn: 0, running: 0 };
    return { found: answer !== NOTHING, ...counts };
  }

  /** Withdraws the messages of the code's cancelled runs, then ends those runs. Any number of callers may at once. */
  async closeRuns(code: string): Promise<Counts> {
    const counts = new Map<string, Counts>();
    for (;;) {
      const [now, ids] = await this.shard.run(CLOSING, [code, RUNS_AT_A_TIME]);
      if (ids.length === 0) break;
      const commit = new Commit(now);
      const runs: StoredRun[] = [];
      for (const [index, stored] of (await loadRuns(this.shard, ids)).entries()) {
        if (stored && "run" in stored) runs.push(stored);
        else commit.abandon(code, ids[index] as string, { state: "CANCELED", finishedAt: now });
      }
      for (const [id, count] of await this.#callOff(runs, now)) counts.set(id, count);
      for (const { run, revision } of runs) {
        run.cancel(now);
        commit.move({ run, end: run.endAt(now), pushes: [] }, revision);
      }
      // If the reply is lost, the next round shows whether the runs were ended.
      await commit.run(this.shard).catch((error: unknown) => {
        if (!hasCode(error, "UNAVAILABLE")) throw error;
      });
    }
    const total = { withdrawn: 0, running: 0 };
    for (const { withdrawn, running } of counts.values()) {
      total.withdrawn += withdrawn;
      total.running += running;
    }
    return total;
  }

  async #callOff(runs: readonly StoredRun[], now: number): Promise<Map<string, Counts>> {
    const counts = new Map(runs.map(({ run }) => [run.id, { withdrawn: 0, running: 0 }]));
    const sent: Sent[] = [];
    const unsent: Announcement[] = [];
    const canceled = { state: "CANCELED", error: "canceled" } as const;
    for (const { run } of runs) {
      for (const step of run.plan.steps) {
        const record = run.records.get(step.index);
        // A step that another caller has just closed is counted here as well, so that both replies are true.
        const isOut = record?.phase === "sent" || (record?.phase === "canceled" && record.sentAt !== undefined);
        if (isOut) sent.push({ runId: run.id, step, attempt: record.attempt });
        else if (!record || record.phase === "waiting") unsent.push({ runId: run.id, step, ...canceled });
      }
    }
    const taken = await withdraw(this.shard.connection, sent, "runs");
    const states = await this.backends.read(sent.filter((attempt) => !taken.has(attempt)));
    for (const attempt of sent) {
      const count = counts.get(attempt.runId) as Counts;
      const state = states.get(attempt)?.state;
      if (taken.has(attempt)) {
        count.withdrawn++;
        unsent.push({ ...attempt, ...canceled });
      } else if (state !== "SUCCESS" && state !== "FAILURE") count.running++;
    }
    await this.backends.write(unsent, now);
    return counts;
  }
}
