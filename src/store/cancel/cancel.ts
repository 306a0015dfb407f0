// Cancels by code. It needs no scheduler.

import { randomId } from "../../base/ids.js";
import { chunks, groupBy } from "../../base/lists.js";
import { unpark } from "../../brokers/redis/parked/unpark.js";
import { protocolOf } from "../../protocols/index.js";
import { Batcher } from "../../redis/batcher.js";
import type { GoKeys, PeriodicTask } from "../keys.js";
import type { CancelReply } from "../reports.js";
import { Script } from "../script.js";
import { type CloserParts, type Counts, RunCloser } from "./run-closer.js";

const CANCEL = new Script<[answers: (0 | 1 | string[])[], timedOut: [code: string, runId: string][]]>("cancel");
const CANCEL_RUN = new Script<"done" | null>("cancel-run");

interface Stopped {
  readonly code: string;
  readonly found: boolean;
  /** The first of the runs to close. */
  readonly runIds: readonly string[];
  /** The runs that have ended by a timeout, though a worker may still hold the attempt. */
  readonly timedOut: readonly string[];
  /** How many messages a Vecna producer had parked under the code. */
  readonly unparked: number;
}

export interface CancelerParts extends CloserParts {
  readonly goKeys: GoKeys;
  /** A target whose protocol is Vecna's, if there is one. */
  readonly vecnaTarget: string | undefined;
  unlock(tasks: readonly PeriodicTask[]): Promise<void>;
}

export class Canceler {
  readonly #batcher = new Batcher<string, Stopped>(
    50,
    (code) => code.length,
    (codes) => this.#stop(codes),
  );

  readonly #closer: RunCloser;

  constructor(private readonly parts: CancelerParts) {
    this.#closer = new RunCloser(parts);
  }

  async cancel(code: string): Promise<CancelReply> {
    const stopped = await this.#batcher.call(code);
    return { found: stopped.found, ...(await this.#finish([stopped])) };
  }

  /** As `cancel` for each, with one walk of each queue for them all. */
  async cancelAll(codes: readonly string[]): Promise<Counts> {
    const stopped: Stopped[] = [];
    for (const part of chunks(codes, 1000))
      stopped.push(...(await Promise.all(part.map((code) => this.#batcher.call(code)))));
    return this.#finish(stopped);
  }

  async cancelRun(code: string, id: string): Promise<CancelReply> {
    if ((await this.parts.shard.write(CANCEL_RUN, [randomId(16), code, id])) === null)
      return { found: false, withdrawn: 0, running: 0 };
    return { found: true, ...(await this.closeRuns(code, [id])) };
  }

  /** Withdraws the messages of the code's cancelled runs, then ends those runs. */
  closeRuns(code: string, firstIds: readonly string[] = []): Promise<Counts> {
    return this.#closer.close(new Map([[code, firstIds]]));
  }

  async #finish(stopped: readonly Stopped[]): Promise<Counts> {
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
    const timedOut = stopped.flatMap((one) => one.timedOut);
    if (timedOut.length > 0) counts.running += await this.#closer.callOffTimedOut(timedOut);
    return counts;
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
      return { code, found, runIds: Array.isArray(answer) ? answer : [], timedOut: ownTimedOut, unparked };
    });
  }
}
