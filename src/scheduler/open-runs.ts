// The leader's memory of unfinished runs. With it, a receipt costs the same in a group of two and of 50,000.
// Redis holds the truth, so any of it may be forgotten.
import { Cache } from "../base/lists.js";
import { type DamagedRun, loadRuns, planOf } from "../store/runs.js";
import type { Shard } from "../store/shard.js";
import { Run, type RunHead, type StepRecord } from "../workflow/run.js";

const CACHE_BYTES = 32 * 1024 * 1024;
const BYTES_PER_STEP = 500;

export interface OpenRun {
  readonly run: Run;
  readonly revision: number;
}

/** A run of one step takes a fifth of the memory as its parts, and is quickly put together again. */
interface Parts {
  readonly head: RunHead;
  readonly body: string;
  readonly record: StepRecord;
  readonly revision: number;
}

export class OpenRuns {
  readonly #cache = new Cache<string, OpenRun | Parts>(CACHE_BYTES);

  constructor(private readonly shard: Shard) {}

  remember(run: Run, revision: number): void {
    const { body, steps } = run.plan;
    const record = steps.length === 1 && run.records.get(0);
    const bytes = body.length + run.outputBytes + BYTES_PER_STEP * (record ? 1 : steps.length + 2);
    this.#cache.set(run.id, record ? { head: run.head, body, record, revision } : { run, revision }, bytes);
  }

  forget(id: string): void {
    this.#cache.delete(id);
  }

  async load(
    ids: readonly string[],
  ): Promise<{ open: Map<string, OpenRun>; damaged: Pick<DamagedRun, "id" | "code" | "damage">[] }> {
    const open = new Map<string, OpenRun>();
    const damaged = [];
    const missing: string[] = [];
    for (const id of ids) {
      const known = this.#cache.get(id);
      if (!known) missing.push(id);
      else if ("run" in known) open.set(id, known);
      else {
        const run = new Run(id, known.head, planOf(known.body), new Map().set(0, known.record));
        open.set(id, { run, revision: known.revision });
      }
    }
    for (const stored of await loadRuns(this.shard, missing)) {
      if (stored && "damage" in stored) {
        if (stored.isOpen || stored.code === undefined) damaged.push(stored);
      } else if (stored?.isOpen) open.set(stored.run.id, stored);
    }
    return { open, damaged };
  }
}
