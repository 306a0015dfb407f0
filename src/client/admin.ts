// The calls that the CLI and the HTTP API need beyond the library's public ones, so that those two never reach the
// store directly.
import { invalid, notFound, quote } from "../base/errors.js";
import { collect } from "../base/lists.js";
import type { Logger } from "../base/logger.js";
import type { MetricHooks } from "../base/metric-hooks.js";
import type { Settings } from "../config/settings.js";
import { deleteIdempotencyNote, storeIdempotencyNote } from "../store/idempotency.js";
import type { CarillonEvent } from "../store/reports.js";
import { readWorkflowOf } from "../store/runs/runs.js";
import type { StoredCode } from "../store/schedules/catalog.js";
import { tagOf, tagOfRecord } from "../store/schedules/conditions.js";
import { pageByCode, pageByDue } from "../store/schedules/pages.js";
import { encodeDefinition, readRecord } from "../store/schedules/records.js";
import type { Store } from "../store/store.js";
import type { Declared } from "../workflow/declared.js";
import type { CheckedWorkflow, Definition } from "../workflow/definition.js";
import { mismatchedTargets } from "../workflow/portable.js";
import { checkedCode } from "./controls.js";
import { type ApplyRequest, applyDeclared } from "./declared/apply.js";
import { declare } from "./declared/declarations.js";
import { Export } from "./declared/export.js";
import { diagnose, type Finding } from "./doctor/doctor.js";
import {
  describeQueues,
  describeSchedules,
  detailsOf,
  type QueueInfo,
  RECENT_RUNS,
  type ScheduleDetails,
  upcomingRuns,
} from "./overview.js";
import { PrefixView } from "./prefix/view.js";
import { type FailureGroups, groupFailures, type RecentFailure, recentFailures } from "./runs/failures.js";
import { pageOfRuns, readRunFilter } from "./runs/find-runs.js";
import { describeRuns, latestRuns, type RunDetail } from "./runs/history.js";
import type { Change, RunInfo, RunSummary } from "./types.js";

export interface PageQuery {
  /** "next" lists the schedules that are due soonest first. By default they are in the order of their codes. */
  readonly order?: "next" | undefined;
  readonly state?: "paused" | "failing" | undefined;
  readonly prefix: string;
  readonly search: string;
  readonly limit: number;
  readonly cursor?: string | undefined;
}

export class Admin {
  readonly #views = new Map<string, PrefixView>();

  constructor(
    private readonly store: Store,
    private readonly settings: Settings,
    private readonly by: string,
  ) {}

  /** The time on Redis's clock. */
  get now(): number {
    return this.store.now;
  }

  /** Rejects unless Redis answers promptly, and holds a format that this release knows. */
  checkReady(): Promise<void> {
    return this.store.checkReady();
  }

  /** The status and the queues as a token with this prefix sees them. */
  under(prefix: string): PrefixView {
    const view = this.#views.get(prefix) ?? new PrefixView(this.store, prefix, this.by);
    this.#views.set(prefix, view);
    return view;
  }

  diagnose(): Promise<Finding[]> {
    return diagnose(this.store, this.settings);
  }

  /** Makes this process's schedulers and workers report their activity to `metricHooks`. */
  observe(metricHooks: MetricHooks): void {
    Object.assign(this.store.metricHooks, metricHooks);
  }

  /** `onReady` is called each time the subscription is established. Returns a function that stops listening. */
  listen(listener: (event: CarillonEvent) => void, onReady: () => void): () => void {
    return this.store.events.listen(listener, onReady);
  }

  apply(declared: readonly Declared[], applying: Omit<ApplyRequest, "by">): Promise<Change[]> {
    return applyDeclared(this.store, declared, { ...applying, by: this.by });
  }

  /** Registers the configuration's schedules again. `previous` is what the configuration declared before the reload. */
  redeclare(declared: readonly Declared[], previous: readonly Declared[], log: Logger): Promise<void> {
    return declare(this.store, declared, previous, log);
  }

  export(prefix: string, log: Logger): Export {
    return new Export(this.store, prefix, log);
  }

  async schedules({
    order,
    state,
    limit,
    cursor,
    ...filter
  }: PageQuery): Promise<{ schedules: AsyncIterable<ScheduleDetails>; cursor: string | undefined }> {
    const { shards } = this.store;
    if (order && (filter.prefix || filter.search || state))
      throw invalid("order", "cannot go with prefix, search or state");
    const among = state === "paused" ? "never due" : (state ?? "scheduled");
    const page = await (order
      ? pageByDue(shards, limit, cursor)
      : pageByCode(shards, { ...filter, among }, limit, cursor));
    return { schedules: describeSchedules(this.store, page.codes, state === "paused"), cursor: page.cursor };
  }

  /** Rejects with `NOT_FOUND` if the code has no further occurrence. */
  async schedule(code: string): Promise<ScheduleDetails & { tag: string }> {
    const [stored] = (await this.store.inspect([checkedCode(code)], RECENT_RUNS)) as [StoredCode];
    if (!stored.isScheduled) throw notFound(code, "schedule with a further occurrence");
    return { ...(await detailsOf(this.store, stored)), tag: tagOfRecord(stored.record ?? "") };
  }

  /** The tag of the schedule's definition, or undefined if the code has no further occurrence. */
  async tagOf(code: string): Promise<string | undefined> {
    const [{ isScheduled, record = "" }] = (await this.store.inspect([checkedCode(code)], 0)) as [StoredCode];
    return isScheduled ? tagOfRecord(record) : undefined;
  }

  /** The tag that the definition has once it is stored. */
  tagFor(definition: Definition): string {
    return tagOf(encodeDefinition(definition));
  }

  /** The schedule's targets whose settings at registration differ from this process's settings. */
  async mismatchedTargetsOf(code: string): Promise<string[]> {
    const [{ isScheduled, record = "" }] = (await this.store.inspect([checkedCode(code)], 0)) as [StoredCode];
    return isScheduled ? mismatchedTargets(readRecord(code, record).body, this.settings.targets) : [];
  }

  /** Newest first. */
  runs(code: string, limit: number, extent: RunDetail): AsyncIterable<RunInfo> {
    return latestRuns(this.store, checkedCode(code), limit, extent);
  }

  /** Rejects with `NOT_FOUND` if the code has no such run. `workflow` may hold raw JSON, so only serialise it. */
  async run(
    code: string,
    runId: string,
    extent: RunDetail,
  ): Promise<RunInfo & { workflow: CheckedWorkflow | undefined }> {
    const [run] = await collect(describeRuns(this.store, checkedCode(code), [{ id: runId, code }], extent));
    if (run?.code !== code) throw notFound(code, `run ${quote(runId)}`);
    return {
      ...run,
      workflow: run.steps.length > 0 ? await readWorkflowOf(this.store.shardOf(code), { id: runId, code }) : undefined,
    };
  }

  /** The latest failed runs of all codes, newest first. */
  recentFailures(prefix: string): Promise<RecentFailure[]> {
    return recentFailures(this.store, prefix);
  }

  async groupFailures(filter: unknown): Promise<FailureGroups> {
    return groupFailures(this.store, readRunFilter(filter, this.settings.timezone));
  }

  /** A page of what `findRuns` gives. */
  async findRuns(
    filter: unknown,
    limit: number,
    cursor: string | undefined,
  ): Promise<{ runs: RunSummary[]; cursor: string | undefined }> {
    return pageOfRuns(this.store, readRunFilter(filter, this.settings.timezone), limit, cursor);
  }

  async upcomingRuns(limit: number): Promise<{ code: string; at: Date }[]> {
    return upcomingRuns(this.store, (await pageByDue(this.store.shards, limit, undefined)).codes, limit);
  }

  queues(): Promise<QueueInfo[]> {
    return describeQueues(this.store, this.settings.targets);
  }

  /**
   * Stores `note` under an idempotency key for a day, unless the key has a note and `replace` is false. Resolves to the
   * note that the key then has.
   */
  storeIdempotencyNote(key: string, note: string, replace = false): Promise<string> {
    return storeIdempotencyNote(this.store.shardOf(key), key, note, replace);
  }

  deleteIdempotencyNote(key: string): Promise<void> {
    return deleteIdempotencyNote(this.store.shardOf(key), key);
  }
}

// The HTTP API gets this through the client.
export { UnmetCondition } from "../store/schedules/conditions.js";
