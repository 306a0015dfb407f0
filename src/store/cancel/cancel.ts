// Cancels schedules and their runs by code. A cancel works without a running scheduler.
import { randomId } from "../../base/ids.js";
import { chunks, groupBy } from "../../base/lists.js";
import type { CanceledParkedTasks } from "../../brokers/broker.js";
import type { Brokers } from "../../brokers/brokers.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { Batcher } from "../../redis/batcher.js";
import type { Routes } from "../../workflow/definition.js";
import { type ChangeText, recordChange } from "../changes/changes.js";
import type { CancelReply } from "../reports.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import cancelLua from "./cancel.lua.js";
import cancelRunLua from "./cancel-run.lua.js";
import { type CancelCounts, type CloserParts, RunCloser } from "./run-closer.js";

const CANCEL = shardScript(cancelLua, {
  retention: RETENTION_FIELDS,
  callId: "text",
  change: "text",
  codes: ["text"],
}).returning<[answers: (0 | 1 | string[])[], mayBeHeld: string[]]>();
const CANCEL_RUN = shardScript(cancelRunLua, { callId: "text", change: "text", code: "text", runId: "text" }).returning<
  "done" | null
>();

interface Stopped {
  readonly code: string;
  readonly found: boolean;
  /** The first page of the runs to close. `RunCloser` lists the rest. */
  readonly runIds: readonly string[];
  /** Whether a worker may still hold an attempt of one of the code's ended runs. */
  readonly mayBeHeld: boolean;
  /** How many tasks the Go workers' own producers had parked under the code. */
  readonly unparked: number;
}

export interface CancelerParts extends CloserParts {
  readonly targets: Routes;
  readonly brokers: Brokers;
}

export class Canceler {
  readonly #batchers = new Map<ChangeText, Batcher<string, Stopped>>();
  readonly #closer: RunCloser;
  /** A target whose protocol lets its own producers park tasks under codes, if there is such a target. */
  readonly #parkingTarget: [name: string, Route] | undefined;

  constructor(private readonly parts: CancelerParts) {
    this.#closer = new RunCloser(parts);
    this.#parkingTarget = [...parts.targets].find(([, { protocol }]) => protocolOf(protocol).habits.parksByCode);
  }

  async cancel(code: string, change: ChangeText): Promise<CancelReply> {
    const stopped = await this.#batcherOf(change).call(code);
    return { found: stopped.found, ...(await this.#finish([stopped])) };
  }

  /** Cancels each code as `cancel` does, but searches each queue once for all the codes. */
  async cancelAll(codes: readonly string[], change: ChangeText): Promise<CancelCounts> {
    const stopped: Stopped[] = [];
    for (const part of chunks(codes, 1000))
      stopped.push(...(await Promise.all(part.map((code) => this.#batcherOf(change).call(code)))));
    return this.#finish(stopped);
  }

  async cancelRun(code: string, id: string, change: ChangeText): Promise<CancelReply> {
    if ((await this.parts.shard.write(CANCEL_RUN, { callId: randomId(16), change, code, runId: id })) === null)
      return { found: false, withdrawn: 0, running: 0 };
    return { found: true, ...(await this.closeRuns(code, [id])) };
  }

  /** Withdraws the messages of the code's cancelled runs, then ends those runs. */
  closeRuns(code: string, firstIds: readonly string[] = []): Promise<CancelCounts> {
    return this.#closer.close(new Map([[code, firstIds]]));
  }

  #batcherOf(change: ChangeText): Batcher<string, Stopped> {
    const batcher =
      this.#batchers.get(change) ??
      new Batcher(
        50,
        (code) => code.length,
        (codes) => this.#stop(codes, change),
      );
    this.#batchers.set(change, batcher);
    return batcher;
  }

  async #finish(stopped: readonly Stopped[]): Promise<CancelCounts> {
    const { events, shard } = this.parts;
    const withRuns = stopped.filter(({ runIds }) => runIds.length > 0);
    const counts =
      withRuns.length > 0
        ? await this.#closer.close(new Map(withRuns.map(({ code, runIds }) => [code, runIds])))
        : { withdrawn: 0, running: 0 };
    for (const { code, found, unparked } of stopped) {
      if (found) events.emit("schedule.canceled", code, shard.clock.now);
      counts.withdrawn += unparked;
    }
    const held = stopped.filter(({ mayBeHeld }) => mayBeHeld).map(({ code }) => code);
    if (held.length > 0) counts.running += await this.#closer.callOffTimedOut(held);
    return counts;
  }

  async #stop(codes: readonly string[], change: ChangeText): Promise<Stopped[]> {
    const { shard } = this.parts;
    const [[answers, mayBeHeld], parked] = await Promise.all([
      shard.write(CANCEL, { retention: shard.retention, callId: randomId(12), change, codes }, codes),
      this.#parkingTarget && this.#cancelParked(codes, ...this.#parkingTarget),
    ]);
    const byCode = groupBy(parked?.tasks ?? [], ({ code }) => code);
    const stopped = codes.map((code, index) => {
      const [answer, unparked] = [answers[index], byCode.get(code)?.length ?? 0];
      const found = answer !== 0 || unparked > 0 || parked?.periodicCodes.has(code) === true;
      return {
        code,
        found,
        runIds: Array.isArray(answer) ? answer : [],
        mayBeHeld: mayBeHeld.includes(code),
        unparked,
      };
    });
    const onlyParked = stopped.filter(({ found }, index) => found && answers[index] === 0).map(({ code }) => code);
    if (onlyParked.length > 0) await recordChange(shard, change, onlyParked);
    return stopped;
  }

  /** Removes the tasks parked under `codes`. Only the store's own Redis is searched, never a target's own broker. */
  async #cancelParked(
    codes: readonly string[],
    target: string,
    route: Route,
  ): Promise<CanceledParkedTasks | undefined> {
    const { brokers, backends, shard } = this.parts;
    const parked = await brokers.home.parkedTasks?.cancel(codes);
    for (const part of chunks(parked?.tasks ?? [], 1000)) {
      const state = { state: "CANCELED", at: shard.clock.now, error: "canceled" } as const;
      await backends.writeForeign(
        target,
        route,
        part.map(({ id, name }) => ({ id, name, ...state })),
      );
    }
    return parked;
  }
}
