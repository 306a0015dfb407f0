// Ends runs that have been cancelled: takes their messages back, and then writes their end. Any number of callers may at once.

import { hasCode } from "../../base/errors.js";
import { MIB } from "../../base/limits.js";
import { chunks, gathered } from "../../base/lists.js";
import type { Probes } from "../../base/metric-hooks.js";
import { mayRun } from "../../brokers/redis/withdrawal/marks.js";
import { isWorkerDone } from "../../protocols/states.js";
import type { Announcement, Backends, StepOfRun } from "../../results/backends.js";
import { routedStep, type Step } from "../../workflow/plan.js";
import { BYTES_PER_STEP, bytesOf, type Run } from "../../workflow/run.js";
import { Commit, type CommitResult } from "../commit.js";
import type { Events } from "../events.js";
import type { CancelReply } from "../reports.js";
import { type FoundRun, readRuns, type StoredRun, weightOf } from "../runs/runs.js";
import { Script } from "../script.js";
import type { Shard } from "../shard.js";
import type { Sent, Withdrawer } from "../withdraw.js";

const CLOSING = new Script<[now: number, ids: string[][]]>("closing");
/** The runs that share one walk of each queue. */
const PER_WALK = { runs: 50_000, bytes: 64 * MIB };
const PER_COMMIT = { runs: 250, bytes: 1000 * BYTES_PER_STEP };
const CODES_AT_A_TIME = 500;

export type Counts = Omit<CancelReply, "found">;

export interface CloserParts {
  readonly shard: Shard;
  readonly backends: Backends;
  readonly withdrawer: Withdrawer;
  readonly events: Events;
  readonly probes: Probes;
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

export function sumOf(all: Iterable<Counts>): Counts {
  const total = { withdrawn: 0, running: 0 };
  for (const { withdrawn, running } of all) {
    total.withdrawn += withdrawn;
    total.running += running;
  }
  return total;
}

export class RunCloser {
  constructor(private readonly parts: CloserParts) {}

  /** `known` has each code, with those of its runs that count for the reply even if another caller closes them first. */
  async close(known: ReadonlyMap<string, readonly string[]>): Promise<Counts> {
    const counts = new Map<string, Counts>();
    const codes = new Set(known.keys());
    for (let isFirst = true; codes.size > 0; isFirst = false) {
      const owners = await this.#listClosing(codes);
      for (const [code, ids] of isFirst ? known : []) for (const id of ids) owners.set(id, code);
      for await (const found of gathered(readRuns(this.parts.shard, [...owners.keys()], 0), weightOf, PER_WALK.bytes)) {
        const runs = found.filter((one) => "run" in one);
        for (const [id, count] of await this.#callOff(runs)) counts.set(id, count);
        await this.#end(runs);
        await this.#abandon(found, owners);
      }
    }
    return sumOf(counts.values());
  }

  /** Revokes what workers hold of runs that have ended, and resolves to how many attempts that is. */
  async callOffTimedOut(ids: readonly string[]): Promise<number> {
    const { shard, backends, withdrawer } = this.parts;
    const attempts: Sent[] = [];
    for await (const found of readRuns(shard, ids, 0)) {
      for (const step of "run" in found ? found.run.plan.steps : []) {
        for (const one of attemptsOut((found as StoredRun).run, step).earlier)
          attempts.push({ ...one, step: routedStep(step) });
      }
    }
    const states = await backends.read(attempts);
    // Their runs have ended, so a target that cannot be reached is no reason for the cancel to fail.
    const places = await withdrawer.withdraw(shard, attempts, "steps").catch(() => undefined);
    return attempts.filter((one) => mayRun(places?.get(one)) && !isWorkerDone(states.get(one))).length;
  }

  /** The code of each run to close next, by the run's id. A code that has none left is taken out of `codes`. */
  async #listClosing(codes: Set<string>): Promise<Map<string, string>> {
    const { shard } = this.parts;
    const owners = new Map<string, string>();
    for (const part of chunks([...codes], CODES_AT_A_TIME)) {
      if (owners.size >= PER_WALK.runs) break;
      const [now, lists] = await shard.run(CLOSING, [PER_WALK.runs - owners.size, ...part]);
      shard.clock.observe(now);
      for (const [index, ids] of lists.entries()) {
        const code = part[index] as string;
        if (ids.length === 0) codes.delete(code);
        for (const id of ids) owners.set(id, code);
      }
    }
    return owners;
  }

  async #callOff(runs: readonly StoredRun[]): Promise<Map<string, Counts>> {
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
        earlier.filter((attempt) => mayRun(places.get(attempt))).length;
      const count = counts.get(runId) as Counts;
      count.withdrawn += Number(isTakenBack);
      count.running += running;
      // What a worker holds may well run, so its state is left for that worker to write.
      if ((isTakenBack || isUnsent) && running === 0)
        stopped.push({ runId, step, state: "CANCELED", error: "canceled" });
    }
    await backends.write(stopped, shard.clock.now);
    return counts;
  }

  async #end(runs: readonly StoredRun[]): Promise<void> {
    const { shard, events, probes } = this.parts;
    for (const part of chunks(runs, PER_COMMIT.runs, { of: weightOf, max: PER_COMMIT.bytes })) {
      const { now } = shard.clock;
      const commit = new Commit(shard, now);
      const places: [Run, number][] = [];
      for (const { run, revision } of part) {
        run.cancel(now);
        const latest = await this.#writeAllButLastSteps(run, revision);
        if (latest !== undefined) places.push([run, commit.move({ run, end: run.endAt(now), pushes: [] }, latest)]);
      }
      const result = await this.#write(commit);
      for (const [run, place] of places) {
        if (result?.outcome !== "done" || result.refused.has(place)) continue;
        events.emit("run.ended", run.head.code, now, run.id, "CANCELED");
        probes.runEnded?.("CANCELED", undefined);
      }
    }
  }

  /** Leaves no more changed steps than fit in one commit. Resolves to the run's revision then, unless any was refused. */
  async #writeAllButLastSteps(run: Run, revision: number): Promise<number | undefined> {
    const weight = { of: (index: number) => BYTES_PER_STEP + bytesOf(run.records.get(index)), max: PER_COMMIT.bytes };
    const parts = [...chunks([...run.changed], run.changed.size, weight)];
    for (const [done, indexes] of parts.entries()) {
      run.changed.clear();
      for (const index of indexes) run.changed.add(index);
      if (done === parts.length - 1) return revision + done;
      const commit = new Commit(this.parts.shard, this.parts.shard.clock.now);
      commit.move({ run, end: undefined, pushes: [] }, revision + done);
      const result = await this.#write(commit);
      if (result?.outcome !== "done" || result.refused.size > 0) return undefined;
    }
    return revision;
  }

  /** Ends those that are gone or damaged. */
  async #abandon(found: readonly FoundRun[], owners: ReadonlyMap<string, string>): Promise<void> {
    const { shard } = this.parts;
    const ids = found.flatMap((one) => ("run" in one ? [] : one.id));
    for (const part of chunks(ids, PER_COMMIT.runs)) {
      const { now } = shard.clock;
      const commit = new Commit(shard, now);
      for (const id of part) commit.abandon(owners.get(id) as string, id, { state: "CANCELED", finishedAt: now });
      await this.#write(commit);
    }
  }

  /** If the reply is lost, the next round shows whether the runs were ended. */
  async #write(commit: Commit): Promise<CommitResult | undefined> {
    if (commit.isEmpty) return undefined;
    return commit.run().catch((error: unknown) => (hasCode(error, "UNAVAILABLE") ? undefined : Promise.reject(error)));
  }
}
