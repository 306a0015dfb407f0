// The calls with which an operator steers schedules and runs. Each checks its arguments.
import { z } from "zod";
import { Alarm, LONGEST_TIMER } from "../base/async.js";
import { hasCode, invalid, within } from "../base/errors.js";
import { checked, oneOf, parseWith, readName } from "../base/schema.js";
import { readInstant } from "../calendar/instant.js";
import type { Instant } from "../calendar/next-runs.js";
import { zoneOf } from "../calendar/zone.js";
import * as policy from "../policy/controls.js";
import { nextRunOf } from "../policy/state.js";
import { newRunId } from "../protocols/tokens.js";
import type { CancelReply } from "../store/reports.js";
import { reopenRun } from "../store/runs/reopen.js";
import { amend } from "../store/schedules/amend.js";
import { findCodes } from "../store/schedules/code-index.js";
import type { Store } from "../store/store.js";
import { type Definition, OVERLAP_POLICIES, type OverlapPolicy } from "../workflow/definition.js";
import { readCode } from "../workflow/read-schedule.js";
import type { Registered } from "./types.js";
import { dateOf } from "./views.js";

export const noteOptions = z.strictObject({
  note: checked((value) => readName(value, 1024), { type: "string" }).optional(),
});
export const triggerOptions = z.strictObject({ overlap: oneOf(OVERLAP_POLICIES).optional() });
const instant = checked((value) => value, { type: "string", description: "ISO 8601" });
export const backfillOptions = z.strictObject({ from: instant, to: instant, concurrency: z.int().min(1).optional() });
const prefixOptions = z.strictObject({ dryRun: z.boolean().default(false) });

export function checkedCode(given: unknown): string {
  return within("code", () => readCode(given));
}

export abstract class Controls {
  /** @internal */
  readonly store: Store;
  readonly #timezone: string;
  #writes = 0;
  readonly #writesEnded = new Alarm();

  /** @internal */
  protected constructor(store: Store, timezone: string) {
    this.store = store;
    this.#timezone = timezone;
  }

  /**
   * Once this resolves, nothing more is handed over for the code: no occurrence, later step, retry or callback.
   * If the cancel races with a hand-over, the message is either never pushed, or taken back and counted in `withdrawn`,
   * or already with a worker and counted in `running`. The call needs no scheduler, and may be repeated.
   */
  async cancel(code: string): Promise<CancelReply> {
    return this.write(this.store.cancel(checkedCode(code)));
  }

  /** Cancels one run as `cancel` would, and leaves its schedule as it is. */
  async cancelRun(code: string, runId: string): Promise<CancelReply> {
    const id = within("runId", () => readCode(runId));
    const unstarted = { found: false, withdrawn: 0, running: 0 };
    const drop = policy.dropTrigger(id, (found) => Object.assign(unstarted, { found }));
    await this.write(amend(this.store.shardOf(checkedCode(code)), code, drop)).catch((error: unknown) => {
      if (!hasCode(error, "NOT_FOUND") && !hasCode(error, "DAMAGED")) throw error;
    });
    return unstarted.found ? unstarted : this.write(this.store.cancelerOf(code).cancelRun(code, id));
  }

  /** Cancels every code that begins with `prefix` and has a further occurrence or an unfinished run. */
  async cancelPrefix(
    prefix: string,
    options: { dryRun?: boolean | undefined } = {},
  ): Promise<{ codes: string[]; withdrawn: number; running: number }> {
    if (typeof prefix !== "string" || prefix === "") throw invalid("prefix", "must be text, and not empty");
    const { dryRun } = parseWith(prefixOptions, options);
    const codes = await findCodes(this.store.shards, prefix);
    return { codes, ...(await this.write(this.store.cancelAll(dryRun ? [] : codes))) };
  }

  /** No occurrence is sent until `resume`. Runs under way, triggers and backfills go on. */
  async pause(code: string, options: { note?: string | undefined } = {}): Promise<Registered> {
    return this.#amend(code, policy.pause(parseWith(noteOptions, options).note));
  }

  /** Resumes a paused schedule from its first occurrence after now. */
  async resume(code: string, options: { note?: string | undefined } = {}): Promise<Registered> {
    return this.#amend(code, policy.resume(parseWith(noteOptions, options).note));
  }

  /**
   * Starts a run now, even if the schedule is paused, and leaves the next occurrence as it is. The schedule's overlap
   * policy applies unless `overlap` is given.
   */
  async trigger(
    code: string,
    options: { overlap?: OverlapPolicy | undefined } = {},
  ): Promise<{ code: string; runId: string }> {
    const runId = newRunId(this.store.now);
    await this.#amend(code, policy.trigger(runId, parseWith(triggerOptions, options).overlap));
    return { code, runId };
  }

  /** Runs the occurrences from `from` to `to` inclusive, oldest first, whether or not they have run before. */
  async backfill(
    code: string,
    options: { from: Instant; to: Instant; concurrency?: number | undefined },
  ): Promise<{ code: string; count: number }> {
    const { from, to, concurrency } = parseWith(backfillOptions, options);
    const rangeOf = ({ timing }: Definition): policy.BackfillRange => {
      const zone = zoneOf(timing.timezone ?? this.#timezone);
      return {
        from: within("from", () => readInstant(from, zone)),
        to: within("to", () => readInstant(to, zone)),
        concurrency,
      };
    };
    const reply = { code, count: 0 };
    await this.#amend(
      code,
      policy.backfill(rangeOf, (count) => Object.assign(reply, { count })),
    );
    return reply;
  }

  /** Drops what the schedule's backfills have not started yet. */
  async stopBackfill(code: string): Promise<Registered> {
    return this.#amend(code, policy.stopBackfills);
  }

  /** Restarts a failed run, by default the latest run, from its failed steps. Steps that succeeded are not repeated. */
  async retry(code: string, runId?: string): Promise<{ code: string; runId: string }> {
    const id = runId === undefined ? undefined : within("runId", () => readCode(runId));
    const reopened = await this.write(reopenRun(this.store.shardOf(checkedCode(code)), this.store.backends, code, id));
    this.store.events.emit("run.started", code, this.store.now, reopened);
    return { code, runId: reopened };
  }

  /**
   * Lets `close` wait for a write.
   * @internal
   */
  protected async write<T>(write: Promise<T>): Promise<T> {
    this.#writes++;
    try {
      return await write;
    } finally {
      if (--this.#writes === 0) this.#writesEnded.ring();
    }
  }

  /** @internal */
  protected async writesEnded(): Promise<void> {
    while (this.#writes > 0) await this.#writesEnded.sleep(LONGEST_TIMER);
  }

  async #amend(code: string, control: policy.Control): Promise<Registered> {
    const { definition, ...position } = await this.write(amend(this.store.shardOf(checkedCode(code)), code, control));
    this.store.events.emit("schedule.changed", code, this.store.now);
    return { code, next: dateOf(nextRunOf(definition, position)) };
  }
}
