// The calls with which an operator steers schedules and runs. Each checks its arguments.
import { z } from "zod";
import { hasCode, invalid, within } from "../base/errors.js";
import { checked, parseWith } from "../base/schema.js";
import { checkText } from "../base/values.js";
import { readInstant } from "../calendar/instant.js";
import type { Instant } from "../calendar/next-runs.js";
import { zoneOf } from "../calendar/zone.js";
import * as policy from "../policy/controls.js";
import { nextRunOf } from "../policy/state.js";
import { newRunId } from "../protocols/tokens.js";
import { type ChangeText, changeText, readChanges } from "../store/changes/changes.js";
import type { CancelReply, ChangeRecord } from "../store/reports.js";
import { amend } from "../store/schedules/amend.js";
import { findCodes } from "../store/schedules/code-index.js";
import type { Store } from "../store/store.js";
import type { Definition, OverlapPolicy } from "../workflow/definition.js";
import { readCode } from "../workflow/read-schedule.js";
import type { Core } from "./core.js";
import { backfillOptions, noteOptions, triggerOptions } from "./options.js";
import { pageOfRuns } from "./runs/find-runs.js";
import { readRetryFilter, retryEach, retryRun, retryRuns } from "./runs/retry-runs.js";
import type { Registered, Retried, RetryOptions, RunFilter } from "./types.js";
import { dateOf } from "./views.js";

const prefixOptions = z.strictObject({ dryRun: z.boolean().default(false) });
const changesOptions = z.strictObject({
  code: checked(readCode).optional(),
  prefix: z.string().default(""),
  limit: z.int().min(1).max(10_000).default(1000),
});

export function checkedCode(given: unknown): string {
  return within("code", () => readCode(given));
}

export abstract class Controls {
  /** @internal */
  readonly store: Store;
  /** @internal */
  protected readonly core: Core;
  /**
   * Who makes this app's changes, for the log of changes.
   * @internal
   */
  protected readonly by: string;
  readonly #canceling: ChangeText;

  /** @internal */
  protected constructor(core: Core, by: string) {
    this.store = core.store;
    this.core = core;
    this.by = by;
    this.#canceling = this.changeOf("cancel");
  }

  /**
   * Once this resolves, nothing more is handed over for the code: no occurrence, later step, retry or callback.
   * If the cancel races with a hand-over, the message is either never pushed, or taken back and counted in `withdrawn`,
   * or already with a worker and counted in `running`. The call needs no scheduler, and may be repeated.
   */
  async cancel(code: string): Promise<CancelReply> {
    return this.core.write(this.store.cancel(checkedCode(code), this.#canceling));
  }

  /** Cancels one run as `cancel` would, and leaves its schedule as it is. */
  async cancelRun(code: string, runId: string): Promise<CancelReply> {
    const id = within("runId", () => readCode(runId));
    const unstarted = { found: false, withdrawn: 0, running: 0 };
    const change = this.changeOf("cancelRun", id);
    const drop = policy.dropTrigger(id, (found) => Object.assign(unstarted, { found }));
    await this.core.write(amend(this.store.shardOf(checkedCode(code)), code, drop, change)).catch((error: unknown) => {
      if (!hasCode(error, "NOT_FOUND") && !hasCode(error, "DAMAGED")) throw error;
    });
    return unstarted.found ? unstarted : this.core.write(this.store.cancelerOf(code).cancelRun(code, id, change));
  }

  /** Cancels every code that begins with `prefix` and has a further occurrence or an unfinished run. */
  async cancelPrefix(
    prefix: string,
    options: { dryRun?: boolean | undefined } = {},
  ): Promise<{ codes: string[]; withdrawn: number; running: number }> {
    if (typeof prefix !== "string" || prefix === "") throw invalid("prefix", "must be text, and not empty");
    const { dryRun } = parseWith(prefixOptions, options);
    const codes = await findCodes(this.store.shards, prefix);
    return {
      codes,
      ...(await this.core.write(this.store.cancelAll(dryRun ? [] : codes, this.changeOf("cancelPrefix")))),
    };
  }

  /** No occurrence is sent until `resume`. Runs under way, triggers and backfills go on. */
  async pause(code: string, options: { note?: string | undefined } = {}): Promise<Registered> {
    return this.#amend(code, policy.pause(parseWith(noteOptions, options).note), "pause");
  }

  /** Resumes a paused schedule from its first occurrence after now. */
  async resume(code: string, options: { note?: string | undefined } = {}): Promise<Registered> {
    return this.#amend(code, policy.resume(parseWith(noteOptions, options).note), "resume");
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
    await this.#amend(code, policy.trigger(runId, parseWith(triggerOptions, options).overlap), "trigger", runId);
    return { code, runId };
  }

  /** Runs the occurrences from `from` to `to` inclusive, oldest first, whether or not they have run before. */
  async backfill(
    code: string,
    options: { from: Instant; to: Instant; concurrency?: number | undefined },
  ): Promise<{ code: string; count: number }> {
    const { from, to, concurrency } = parseWith(backfillOptions, options);
    const rangeOf = ({ timing }: Definition): policy.BackfillRange => {
      const zone = zoneOf(timing.timezone ?? this.core.settings.timezone);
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
      "backfill",
    );
    return reply;
  }

  /** Drops what the schedule's backfills have not started yet. */
  async stopBackfill(code: string): Promise<Registered> {
    return this.#amend(code, policy.stopBackfills, "stopBackfill");
  }

  /** Restarts a failed run, by default the latest run, from its failed steps. Steps that succeeded are not repeated. */
  async retry(code: string, runId?: string): Promise<{ code: string; runId: string }> {
    const id = runId === undefined ? undefined : within("runId", () => readCode(runId));
    return { code, runId: await this.core.write(retryRun(this.store, checkedCode(code), id, this.by)) };
  }

  /**
   * Retries the failed runs that `findRuns` finds with this filter, oldest first. It skips a run whose code has been
   * cancelled, whose work a later run has taken over, or whose schedule does not let it overlap an unfinished run.
   */
  async retryRuns(filter: RunFilter, options: RetryOptions = {}): Promise<Retried> {
    const query = readRetryFilter(filter, this.core.settings.timezone);
    return this.core.write(retryRuns(this.store, query, this.by, options));
  }

  /**
   * Does the same for one page of the runs.
   * @internal
   */
  async retryPage(
    filter: unknown,
    { dryRun, limit, cursor }: { dryRun?: boolean | undefined; limit: number; cursor?: string | undefined },
  ): Promise<Retried & { cursor: string | undefined }> {
    const page = await pageOfRuns(this.store, readRetryFilter(filter, this.core.settings.timezone), limit, cursor);
    return { ...(await this.core.write(retryEach(this.store, page.runs, this.by, { dryRun }))), cursor: page.cursor };
  }

  /** Who has changed, paused, triggered, retried or cancelled what, newest first; at most `limit`, by default 1,000. */
  async changes(
    options: { code?: string | undefined; prefix?: string | undefined; limit?: number | undefined } = {},
  ): Promise<ChangeRecord[]> {
    const query = parseWith(changesOptions, options);
    within("prefix", () => checkText(query.prefix));
    await this.store.checkShards();
    return readChanges(query.code === undefined ? this.store.shards : [this.store.shardOf(query.code)], query);
  }

  /** @internal */
  protected changeOf(action: string, runId?: string): ChangeText {
    return changeText({ action, by: this.by, runId });
  }

  async #amend(code: string, control: policy.Control, action: string, runId?: string): Promise<Registered> {
    const amended = amend(this.store.shardOf(checkedCode(code)), code, control, this.changeOf(action, runId));
    const { definition, ...position } = await this.core.write(amended);
    this.store.events.emit("schedule.changed", code, this.store.now);
    return { code, next: dateOf(nextRunOf(definition, position)) };
  }
}
