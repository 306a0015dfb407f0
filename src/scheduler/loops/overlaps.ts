// Finds out whether a due schedule's earlier runs have really ended, without keeping other schedules waiting.
// A run that has finished looks unfinished until its receipts have been read, as after an outage.
import { sleep } from "../../base/async.js";
import type { DueSchedule } from "../../store/agenda.js";
import type { Conductor } from "../leader/leader.js";
import { type Knowledge, PATIENCE } from "./firing.js";
import type { Receipts } from "./receipts.js";

/** An answer that has not been used by then was for a schedule that has since been changed or cancelled. */
const GOOD_FOR = 2000;

export function dependsOnRuns({ open, lingering }: DueSchedule): boolean {
  return open > 0 || lingering > 0;
}

export class Overlaps {
  /** By code. Each has the instant at which it was answered, once it has been. */
  readonly #inquiries = new Map<string, { answeredAt?: number }>();

  constructor(
    private readonly conductor: Conductor,
    private readonly receipts: Receipts,
  ) {}

  /** Asks about those of the schedules that it has not yet, and waits a moment for the answer. */
  async inquire(schedules: readonly DueSchedule[]): Promise<void> {
    for (const [code, { answeredAt = Number.POSITIVE_INFINITY }] of this.#inquiries)
      if (performance.now() - answeredAt > GOOD_FOR) this.#inquiries.delete(code);
    const fresh = schedules.filter((schedule) => dependsOnRuns(schedule) && !this.#inquiries.has(schedule.code));
    if (fresh.length === 0) return;
    const [inquiry, over]: [{ answeredAt?: number }, AbortController] = [{}, new AbortController()];
    for (const { code } of fresh) this.#inquiries.set(code, inquiry);
    const answer = this.#ask(fresh)
      .then(
        () => Object.assign(inquiry, { answeredAt: performance.now() }),
        (error: unknown) => {
          for (const { code } of fresh) this.#inquiries.delete(code);
          throw error;
        },
      )
      .finally(() => over.abort());
    // A failure that comes later is met again by the next inquiry.
    answer.catch(() => {});
    await sleep(PATIENCE, over.signal);
    if (over.signal.aborted) await answer;
  }

  /** Whether counts of runs that were read from `readAt` on can be trusted. This uses the answer up. */
  knowledgeOf(schedule: DueSchedule, readAt: number): Knowledge {
    const inquiry = this.#inquiries.get(schedule.code);
    if (dependsOnRuns(schedule) && !inquiry) return "unasked";
    if (dependsOnRuns(schedule) && (inquiry?.answeredAt ?? Number.POSITIVE_INFINITY) > readAt) return "awaited";
    if (inquiry) this.#inquiries.delete(schedule.code);
    return "known";
  }

  async #ask(schedules: readonly DueSchedule[]): Promise<void> {
    const { holders, shard } = this.conductor;
    await this.receipts.recall();
    await this.receipts.drain();
    const codes = schedules.filter(({ lingering }) => lingering > 0).map(({ code }) => code);
    if (codes.length > 0) await holders.pruneLingering(shard, codes);
  }
}
