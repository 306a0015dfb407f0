/// <reference lib="esnext.disposable" preserve="true" />
import { z } from "zod";
import { sleep } from "../base/async.js";
import { alreadyExists, CarillonError, hasCode, invalid, messageOf, within } from "../base/errors.js";
import { chunks, collect } from "../base/lists.js";
import type { Service } from "../base/loop.js";
import { parseWith } from "../base/schema.js";
import { durationSchema } from "../calendar/duration.js";
import type { Options } from "../config/options.js";
import { readSettings, type Settings } from "../config/settings.js";
import type { CarillonEvent, Status } from "../store/reports.js";
import type { StoredCode } from "../store/schedules/catalog.js";
import { listEntries } from "../store/schedules/code-index.js";
import type { Conditions } from "../store/schedules/conditions.js";
import { isCanceledRecord } from "../store/schedules/records.js";
import { readStatus } from "../store/status.js";
import { readWorkerOptions } from "../worker/options.js";
import type { Worker, WorkerOptions } from "../worker/types.js";
import { WorkerService } from "../worker/worker.js";
import { type Declared, listOf, readDeclared, readSchedules } from "../workflow/declared.js";
import type { Definition } from "../workflow/definition.js";
import { readSchedule, type ScheduleContext } from "../workflow/read-schedule.js";
import type { Schedule, Workflow } from "../workflow/shapes.js";
import type { Typed, TypedCode } from "../workflow/typed-shapes.js";
import { Admin } from "./admin.js";
import { Controls, checkedCode } from "./controls.js";
import { Core, localUser } from "./core.js";
import { applyDeclared } from "./declared/apply.js";
import { applyOptions, readRegisterOptions } from "./options.js";
import { deadLettersOf, readWaiting, setQueuePaused } from "./queues.js";
import { causeOfDelay } from "./runs/delay.js";
import { findRuns, readRunFilter } from "./runs/find-runs.js";
import { latestRuns } from "./runs/history.js";
import { resultOfRun } from "./runs/results.js";
import { schedulerOf } from "./scheduling.js";
import type {
  ApplyOptions,
  Change,
  DeadLetters,
  QueueContents,
  QueuePause,
  Registered,
  RegisterOptions,
  ResultOptions,
  RunFilter,
  RunInfo,
  RunSummary,
  ScheduleInfo,
  Scheduler,
  SendOptions,
  TypedRegistered,
} from "./types.js";
import { dateOf, scheduleView } from "./views.js";
import { logWarnings, warningOn } from "./warnings.js";

const resultOptions = z.strictObject({
  timeout: durationSchema("milliseconds").optional(),
  runId: z.string().optional(),
});
const runsOptions = z.strictObject({ limit: z.int().min(1).max(10_000).default(1000) });
const listOptions = z.strictObject({ prefix: z.string().default("") });

const eventTypes = z.enum(["*", "schedule.changed", "schedule.canceled", "run.started", "run.ended"]);

/** The calls that both a `Carillon` and the `TestApp` of `carillon/testing` have. */
export type Client = Pick<
  Carillon,
  "schedule" | "scheduleMany" | "send" | "result" | "cancel" | "get" | "runs" | "list"
>;

export class Carillon extends Controls {
  /** @internal */
  readonly admin: Admin;
  readonly #context: ScheduleContext;
  readonly #registering = this.changeOf("schedule");
  readonly #services = new Set<Service>();
  #closed: Promise<void> | undefined;

  private constructor(core: Core, by: string) {
    super(core, by);
    const { targets, timezone } = core.settings;
    this.admin = new Admin(core.store, core.settings, by);
    this.#context = { targets, timezone, bareNumbers: "milliseconds", isText: false };
  }

  /** Rejects with `UNAVAILABLE` if Redis cannot be reached. */
  static async connect(options: Options): Promise<Carillon> {
    return Carillon.open(readSettings(options ?? {}, "milliseconds"));
  }

  /** @internal */
  static async open(settings: Settings): Promise<Carillon> {
    return new Carillon(await Core.open(settings), localUser());
  }

  /**
   * The same app, whose changes are recorded under another name. Only the original is to be closed.
   * @internal
   */
  as(name: string): Carillon {
    return new Carillon(this.core, name);
  }

  /** @internal */
  get surroundings(): Pick<Core, "settings" | "log"> {
    return this.core;
  }

  /** @internal */
  servesDashboardAt(url: string): void {
    this.core.ownDashboard = url;
  }

  /**
   * Registers a schedule. Registering the same definition again changes nothing. A changed definition replaces the old
   * atomically: an occurrence that has been sent is not sent again, and one that is due but unsent is not lost.
   */
  schedule<Result>(
    schedule: Schedule & { run: Typed<Result, undefined> },
    options?: RegisterOptions,
  ): Promise<TypedRegistered<Result>>;
  schedule(schedule: Schedule, options?: RegisterOptions): Promise<Registered>;
  async schedule(schedule: Schedule, options?: RegisterOptions): Promise<Registered> {
    return await this.register(readSchedule(schedule, this.#context), readRegisterOptions(options));
  }

  /**
   * Checks all of the schedules before storing any. If Redis fails partway, some are stored. The call can then be
   * repeated safely if every schedule has a code.
   */
  async scheduleMany(schedules: Iterable<Schedule>, options?: RegisterOptions): Promise<Registered[]> {
    const conditions = readRegisterOptions(options);
    const definitions = within("schedules", () => readSchedules(listOf(schedules), this.#context));
    const registerAll = async (): Promise<Registered[]> => {
      if (conditions?.ifExists === "fail") await this.#refuseIfInUse(definitions);
      const registered: Registered[] = [];
      for (const part of chunks(definitions, 1000))
        registered.push(...(await Promise.all(part.map((one) => this.#register(one, conditions)))));
      logWarnings(registered, this.core.log);
      return registered;
    };
    return this.core.write(registerAll());
  }

  /** Declares the schedules as a file does: a schedule that has been cancelled stays so until its entry changes. */
  async apply(schedules: Iterable<Schedule>, options: ApplyOptions): Promise<Change[]> {
    const checked = parseWith(applyOptions, options);
    const declared = within("schedules", () => readDeclared(listOf(schedules), this.#context));
    return this.applyChecked(declared, checked);
  }

  /** @internal */
  applyChecked(
    declared: readonly Declared[],
    options: z.output<typeof applyOptions>,
    more?: { values: "raw"; prefix: string },
  ): Promise<Change[]> {
    const { name, prune, ...rest } = options;
    return this.core.write(
      applyDeclared(this.store, declared, {
        source: `apply:${name}`,
        by: this.by,
        prune: () => prune,
        ...more,
        ...rest,
      }),
    );
  }

  /** Schedules a workflow, for now unless `options` say otherwise. */
  send<Result>(run: Workflow & Typed<Result, undefined>, options?: SendOptions): Promise<TypedRegistered<Result>>;
  send(run: Schedule["run"], options?: SendOptions): Promise<Registered>;
  async send(run: Workflow, options: SendOptions = {}): Promise<Registered> {
    const { ifExists, ...schedule } = options ?? {};
    return this.schedule({ ...schedule, run }, ifExists === undefined ? undefined : { ifExists });
  }

  /** @internal */
  async register(definition: Definition, conditions?: Conditions): Promise<Registered> {
    const registered = await this.core.write(this.#register(definition, conditions));
    if (registered.warning) logWarnings([registered], this.core.log);
    return registered;
  }

  /**
   * The result of the code's latest run, or of its coming run if it is a one-off or has had none.
   * Rejects with `RUN_FAILED`, `RUN_CANCELED`, `RUN_SKIPPED`, `TIMEOUT` or `NOT_FOUND`.
   */
  async result<Result = unknown>(code: TypedCode<Result>, options: ResultOptions = {}): Promise<Result> {
    const run = await this.endedRun(code, options, Number.POSITIVE_INFINITY).catch(async (error: unknown) => {
      const cause = hasCode(error, "TIMEOUT") && (await causeOfDelay(this.store, code, options.runId));
      throw cause ? new CarillonError("TIMEOUT", `${messageOf(error)}: ${cause}`) : error;
    });
    return resultOfRun(run) as Result;
  }

  /**
   * The run that `result` waits for. Its result is left out if it is longer than `most`.
   * @internal
   */
  async endedRun(code: string, options: ResultOptions, most: number): Promise<RunInfo> {
    this.#checkOpen();
    const { timeout, runId } = parseWith(resultOptions, options);
    return this.core.results.wait(checkedCode(code), timeout, runId, most);
  }

  /** Undefined if the code has no further occurrence. */
  async get(code: string): Promise<ScheduleInfo | undefined> {
    const [entry] = (await this.store.inspect([checkedCode(code)], 0)) as [StoredCode];
    return entry.isScheduled ? scheduleView(entry, this.core.settings.targets) : undefined;
  }

  /** Newest first; at most `limit`, by default 1,000. */
  async runs(code: string, options: { limit?: number | undefined } = {}): Promise<RunInfo[]> {
    return collect(latestRuns(this.store, checkedCode(code), parseWith(runsOptions, options).limit));
  }

  /**
   * The runs of all codes that fit the filter, newest first and without their steps. It covers unfinished runs, and
   * ended runs that are within their retention.
   */
  async *findRuns(filter: RunFilter = {}): AsyncGenerator<RunSummary, void, undefined> {
    for await (const { runs } of findRuns(this.store, readRunFilter(filter, this.core.settings.timezone))) yield* runs;
  }

  /** The schedules that have a further occurrence, in the order of their codes. */
  async *list(options: { prefix?: string | undefined } = {}): AsyncGenerator<ScheduleInfo, void, undefined> {
    const { prefix } = parseWith(listOptions, options);
    for await (const entry of listEntries(this.store, prefix)) {
      let schedule: ScheduleInfo;
      try {
        schedule = scheduleView(entry, this.core.settings.targets);
      } catch (error) {
        if (!hasCode(error, "DAMAGED")) throw error;
        this.core.log.warn({ code: entry.code, error: error.message }, "left a schedule out of the list");
        continue;
      }
      yield schedule;
    }
  }

  /**
   * Calls `listener` for events anywhere in the namespace. Resolves, once it is listening, to a function that stops
   * listening. Events are lost while Redis is unreachable, so use `result` or `runs` for anything you must not miss.
   */
  async on<Type extends CarillonEvent["type"] | "*">(
    type: Type,
    listener: (event: Type extends "*" ? CarillonEvent : Extract<CarillonEvent, { type: Type }>) => unknown,
  ): Promise<() => void> {
    this.#checkOpen();
    within("type", () => parseWith(eventTypes, type));
    const tell = async (event: CarillonEvent): Promise<unknown> =>
      (type === "*" || event.type === type) && listener(event as never);
    const complain = (error: unknown): void =>
      this.core.log.error({ error: messageOf(error) }, "an event listener failed");
    const ready = new AbortController();
    const stop = this.store.events.listen(
      (event) => void tell(event).catch(complain),
      () => ready.abort(),
    );
    await sleep(this.core.settings.redisTimeout, ready.signal);
    return stop;
  }

  async status(): Promise<Status> {
    return readStatus(this.store.shards);
  }

  /** Creates a scheduler. Any number may be started, in any process: one leads, and the others stand by. */
  scheduler(): Scheduler {
    return this.#adopt(schedulerOf(this.core));
  }

  /** The messages that wait on a queue; at most `limit`, by default 100. */
  async waiting(
    options: { target?: string | undefined; queue?: string | undefined; limit?: number | undefined } = {},
  ): Promise<QueueContents> {
    return readWaiting(this.store, this.core.settings.targets, options);
  }

  /**
   * Once this resolves, the queue's steps wait in the store, and Node workers take nothing from it. Other workers still take
   * what is on the queue already. The call needs no scheduler, and may be repeated.
   */
  async pauseQueue(
    queue: string,
    options: { target?: string | undefined; note?: string | undefined } = {},
  ): Promise<QueuePause> {
    return this.core.write(setQueuePaused(this.store, "pause", queue, options, this.by));
  }

  /** The held steps are then handed over in the order in which they became ready. */
  async resumeQueue(queue: string, options: { target?: string | undefined } = {}): Promise<QueuePause> {
    return this.core.write(setQueuePaused(this.store, "resume", queue, options, this.by));
  }

  deadLetters(options: { target?: string | undefined; queue?: string | undefined } = {}): DeadLetters {
    return deadLettersOf(this.store, options, this.by);
  }

  worker<Resources = undefined>(options: WorkerOptions<Resources>): Worker {
    const { worker, targets } = this.core.settings;
    const settings = readWorkerOptions({ ...worker, ...options }, targets);
    if (this.core.settings.endpoints.has(settings.target))
      throw invalid("target", "has the protocol http, whose steps go to its URL and not to a worker");
    return this.#adopt(new WorkerService(this.store, settings, this.core.log));
  }

  /** Stops this app's workers and schedulers, lets its writes finish, and closes its connections. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  /** Closes the app at the end of the block that declares it with `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const stop = (services: Service[]): Promise<unknown> => Promise.all(services.map((service) => service.stop()));
    // Workers first: their handlers may still schedule things, and wait for them.
    await stop([...this.#services].filter((service) => service instanceof WorkerService));
    await stop([...this.#services]);
    await this.core.close();
  }

  /** Lets `scheduleMany` store nothing if it would fail. Each write checks its own code again. */
  async #refuseIfInUse(definitions: readonly Definition[]): Promise<void> {
    for (const part of chunks(definitions, 1000))
      for (const { code, record } of await this.store.inspect(
        part.map(({ code }) => code),
        0,
      ))
        if (record !== undefined && !isCanceledRecord(record)) throw alreadyExists(code);
  }

  async #register(definition: Definition, conditions: Conditions | undefined): Promise<Registered> {
    const { changed, action, next } = await this.store.register(definition, this.#registering, undefined, conditions);
    const registered = { code: definition.code, next: dateOf(next), action };
    const warning = changed && warningOn(definition, next, this.store);
    return warning ? { ...registered, warning } : registered;
  }

  #checkOpen(): void {
    if (this.store.isClosed) throw new CarillonError("CLOSED", "this Carillon has been closed");
  }

  #adopt<T extends Service>(service: T): T {
    this.#checkOpen();
    this.#services.add(service);
    return service;
  }
}
