// Cancels by code. It needs no scheduler.

import { hasCode } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import { chunks, groupBy } from "../base/lists.js";
import type { Probes } from "../base/probes.js";
import { protocolOf } from "../protocols/index.js";
import { isWorkerDone } from "../protocols/states.js";
import type { Step } from "../workflow/plan.js";
import type { Run } from "../workflow/run.js";
import type { Announcement, Backends, StepOfRun } from "./backends.js";
import { Batcher } from "./batcher.js";
import { Commit } from "./commit.js";
import type { Events } from "./events.js";
import type { GoKeys, PeriodicTask } from "./keys.js";
import { unpark } from "./parked.js";
import type { CancelReply } from "./reports.js";
import { loadRuns, type StoredRun } from "./runs.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";
import type { Sent, Withdrawer } from "./withdraw.js";

const CANCEL = new Script<[answers: (0 | 1 | string[])[], timedOut: [code: string, runId: string][]]>("cancel");
const CLOSING = new Script<[now: number, ids: string[]]>("closing");
const CANCEL_RUN = new Script<"done" | null>("cancel-run");
const RUNS_AT_A_TIME = 250;

type Counts = Omit<CancelReply, "found">;

interface Stopped {
  readonly found: boolean;
  /** The first of the runs to close. */
  readonly runIds: readonly string[];
  /** The runs that have ended by a timeout, though a worker may still hold the attempt. */
  readonly timedOut: readonly string[];
  /** How many messages a Vecna producer had parked under the code. */
  readonly unparked: number;
}

export interface CancelerParts {
  readonly shard: Shard;
  readonly backends: Backends;
  readonly withdrawer: Withdrawer;
  readonly events: Events;
  readonly probes: Probes;
  readonly goKeys: GoKeys;
  /** A target whose protocol is Vecna's, if there is one. */
  readonly vecnaTarget: string | undefined;
  unlock(tasks: readonly PeriodicTask[]): Promise<void>;
}

/** The attempts of a step whose messages may be on a queue or with a worker. */
interface AttemptsOut extends StepOfRun {
  /** The one that the run is waiting for. */
  readonly latest: Sent | undefined;
  /** Those that timed out in a worker's hands. */
  readonly earlier: readonly Sent[];
  /** The step was still to be sent, for the first time or again. */
  readonly isUnsent: boolean;
}

function attemptsOut({ id: runId, records }: Run, step: Step): AttemptsOut {
  const { phase = "idle", attempt = 0, sentAt, unanswered = [] } = records.get(step.index) ?? {};
  // A step that another caller has just closed is counted here as well, so that both replies are true.
  const isOut = phase === "sent" || (phase === "canceled" && sentAt !== undefined);
  return {
    runId,
    step,
    latest: isOut ? { runId, step, attempt } : undefined,
    earlier: unanswered.map((number) => ({ runId, step, attempt: number })),
    isUnsent: phase === "waiting" || phase === "idle",
  };
}

export class Canceler {
  readonly #batcher = new Batcher<string, Stopped>(
    50,
    (code) => code.length,
    (codes) => this.#stop(codes),
  );

  constructor(private readonly parts: CancelerParts) {}

  async cancel(code: string): Promise<CancelReply> {
    const { found, runIds, timedOut, unparked } = await this.#batcher.call(code);
    const { withdrawn, running } =
      runIds.length > 0 ? await this.closeRuns(code, runIds) : { withdrawn: 0, running: 0 };
    if (found) this.parts.events.emit("schedule.canceled", code, this.parts.shard.clock.now);
    const held = timedOut.length > 0 ? await this.#callOffTimedOut(timedOut) : 0;
    return { found, withdrawn: withdrawn + unparked, running: running + held };
  }

  async cancelRun(code: string, id: string): Promise<CancelReply> {
    if ((await this.parts.shard.write(CANCEL_RUN, [randomId(16), code, id])) === null)
      return { found: false, withdrawn: 0, running: 0 };
    return { found: true, ...(await this.closeRuns(code, [id])) };
  }

  /** Withdraws the messages of the code's cancelled runs, then ends those runs. Any number of callers may at once. */
  async closeRuns(code: string, firstIds: readonly string[] = []): Promise<Counts> {
    const { shard } = this.parts;
    const counts = new Map<string, Counts>();
    for (let known = firstIds; ; known = []) {
      const [now, closing] = await shard.run(CLOSING, [code, RUNS_AT_A_TIME]);
      // Those that another caller has closed meanwhile still count for this one's reply.
      const ids = [...new Set([...known, ...closing])];
      if (ids.length === 0) break;
      const commit = new Commit(shard, now);
      const runs: StoredRun[] = [];
      for (const [index, stored] of (await loadRuns(shard, ids)).entries()) {
        if (stored && "run" in stored) runs.push(stored);
        else commit.abandon(code, ids[index] as string, { state: "CANCELED", finishedAt: now });
      }
      for (const [id, count] of await this.#callOff(runs, now)) counts.set(id, count);
      const places = runs.map(({ run, revision }) => {
        run.cancel(now);
        return commit.move({ run, end: run.endAt(now), pushes: [] }, revision);
      });
      // If the reply is lost, the next round shows whether the runs were ended.
      const result = await commit
        .run()
        .catch((error: unknown) => (hasCode(error, "UNAVAILABLE") ? undefined : Promise.reject(error)));
      for (const [index, { run }] of runs.entries()) {
        if (result?.outcome !== "done" || result.refused.has(places[index] as number)) continue;
        this.parts.events.emit("run.ended", code, now, run.id, "CANCELED");
        this.parts.probes.runEnded?.("CANCELED", undefined);
      }
    }
    const total = { withdrawn: 0, running: 0 };
    for (const { withdrawn, running } of counts.values()) {
      total.withdrawn += withdrawn;
      total.running += running;
    }
    return total;
  }

  async #stop(codes: readonly string[]): Promise<Stopped[]> {
    const { shard, backends, goKeys, vecnaTarget, unlock } = this.parts;
    const [[answers, timedOut], parked] = await Promise.all([
      shard.write(CANCEL, [shard.retention, randomId(12), ...codes]),
      vecnaTarget === undefined ? undefined : unpark(shard.connection, goKeys, codes, []),
    ]);
    const messages = parked?.messages ?? [];
    // A code that was registered again with another spec has a lock, and a parked message, for each.
    const specs = [...(parked?.definitions ?? []), ...messages.map(({ handle, spec }) => [handle, spec] as const)];
    await unlock(specs.flatMap(([code, spec]) => (spec ? [{ code, spec }] : [])));
    for (const part of chunks(messages, 1000)) {
      const state = { state: "CANCELED", at: shard.clock.now, error: "canceled" } as const;
      const states = part.map(({ id, name }) => [id, protocolOf("vecna").encodeState({ id, name, ...state })] as const);
      await backends.writeForeign(vecnaTarget as string, "go", states);
    }
    const byCode = groupBy(messages, ({ handle }) => handle);
    return codes.map((code, index) => {
      const [answer, unparked] = [answers[index], byCode.get(code)?.length ?? 0];
      const found = answer !== 0 || unparked > 0 || parked?.definitions.has(code) === true;
      const ownTimedOut = timedOut.flatMap(([owner, id]) => (owner === code ? [id] : []));
      return { found, runIds: Array.isArray(answer) ? answer : [], timedOut: ownTimedOut, unparked };
    });
  }

  /** Revokes what workers hold of runs that have ended, and resolves to how many attempts that is. */
  async #callOffTimedOut(ids: readonly string[]): Promise<number> {
    const { shard, backends, withdrawer } = this.parts;
    const runs = (await loadRuns(shard, ids)).flatMap((stored) => (stored && "run" in stored ? [stored.run] : []));
    const attempts = runs.flatMap((run) => run.plan.steps.flatMap((step) => attemptsOut(run, step).earlier));
    const states = await backends.read(attempts);
    // Their runs have ended, so a target that cannot be reached is no reason for the cancel to fail.
    const places = await withdrawer.withdraw(shard, attempts, "steps").catch(() => undefined);
    return attempts.filter((one) => (places?.get(one) ?? "held") === "held" && !isWorkerDone(states.get(one))).length;
  }

  async #callOff(runs: readonly StoredRun[], now: number): Promise<Map<string, Counts>> {
    const { shard, backends, withdrawer } = this.parts;
    const steps = runs.flatMap(({ run }) => run.plan.steps.map((step) => attemptsOut(run, step)));
    // First, since a handler that the withdrawal aborts may end at once, and it was running.
    const states = await backends.read(steps.filter(({ latest }) => latest));
    const sent = steps.flatMap(({ latest, earlier }) => (latest ? [latest, ...earlier] : earlier));
    const places = await withdrawer.withdraw(shard, sent, "runs");
    const counts = new Map(runs.map(({ run }) => [run.id, { withdrawn: 0, running: 0 }]));
    const stopped: Announcement[] = [];
    for (const item of steps) {
      const { runId, step, latest, earlier, isUnsent } = item;
      const isTakenBack = latest !== undefined && places.get(latest) === "taken back";
      // All attempts share one state, so it speaks for the latest only if no other is out.
      const hasFinished = earlier.length === 0 && ["SUCCESS", "FAILURE"].includes(states.get(item)?.state ?? "");
      const running =
        Number(latest !== undefined && !isTakenBack && !hasFinished) +
        earlier.filter((attempt) => places.get(attempt) === "held").length;
      const count = counts.get(runId) as Counts;
      count.withdrawn += Number(isTakenBack);
      count.running += running;
      // What a worker holds may well run, so its state is left for that worker to write.
      if ((isTakenBack || isUnsent) && running === 0)
        stopped.push({ runId, step, state: "CANCELED", error: "canceled" });
    }
    await backends.write(stopped, now);
    return counts;
  }
}
