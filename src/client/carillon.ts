import { z } from "zod";
import { CarillonError, hasCode, invalid, within } from "../base/errors.js";
import { chunks } from "../base/lists.js";
import { defaultLogger, guarded, type Logger } from "../base/logger.js";
import type { Service } from "../base/loop.js";
import { checked, parseWith } from "../base/schema.js";
import { readDuration } from "../calendar/duration.js";
import type { Options } from "../config/options.js";
import { readSettings, type Settings } from "../config/settings.js";
import { SchedulerService } from "../scheduler/scheduler.js";
import type { Address } from "../store/address.js";
import { type Entry, inspect, listEntries } from "../store/catalog.js";
import type { CancelReply, Status } from "../store/reports.js";
import { readStatus } from "../store/status.js";
import { Store } from "../store/store.js";
import { readWorkerOptions } from "../worker/options.js";
import type { Worker, WorkerOptions } from "../worker/types.js";
import { WorkerService } from "../worker/worker.js";
import { readSchedules } from "../workflow/declared.js";
import type { Definition } from "../workflow/definition.js";
import { readCode, readSchedule, type ScheduleContext } from "../workflow/read-schedule.js";
import type { Schedule, Workflow } from "../workflow/shapes.js";
import { deadLettersOf } from "./dead-letters.js";
import { declare } from "./declarations.js";
import { latestRuns } from "./history.js";
import { Results } from "./results.js";
import type { DeadLetters, Registered, ResultOptions, RunInfo, ScheduleInfo, Scheduler } from "./types.js";
import { dateOf, scheduleView } from "./views.js";

const resultOptions = z.strictObject({ timeout: checked((value) => readDuration(value, "milliseconds")).optional() });
const runsOptions = z.strictObject({ limit: z.int().min(1).max(10_000).default(1000) });
const listOptions = z.strictObject({ prefix: z.string().default("") });

function codeOf(given: unknown): string {
  return within("code", () => readCode(given));
}

/** The calls that both a `Carillon` and the `TestApp` of `carillon/testing` have. */
export type Client = Pick<
  Carillon,
  "schedule" | "scheduleMany" | "send" | "result" | "cancel" | "get" | "runs" | "list"
>;

export class Carillon {
  /** @internal */
  readonly store: Store;
  readonly #settings: Settings & { readonly broker: Address };
  readonly #log: Logger;
  readonly #context: ScheduleContext;
  readonly #results: Results;
  readonly #services = new Set<Service>();
  readonly #writes = new Set<Promise<unknown>>();
  #closed: Promise<void> | undefined;

  private constructor(store: Store, settings: Settings & { readonly broker: Address }, log: Logger) {
    this.store = store;
    this.#settings = settings;
    this.#log = log;
    this.#context = { targets: settings.targets, timezone: settings.timezone, bareNumbers: "milliseconds" };
    this.#results = new Results(store);
  }

  /** Rejects with `UNAVAILABLE` if Redis cannot be reached. */
  static async connect(options: Options): Promise<Carillon> {
    return Carillon.open(readSettings(options ?? {}, "milliseconds"));
  }

  /** @internal */
  static async open(settings: Settings): Promise<Carillon> {
    const { broker, redisTimeout, ignored } = settings;
    if (!broker) throw invalid("broker", "is required; give a URL such as redis://localhost:6379");
    const log = guarded(settings.logger ?? defaultLogger);
    if (ignored.length > 0) log.info({ keys: ignored }, "these settings have no effect on Carillon");
    const store = await Store.open({ ...settings, broker, timeout: redisTimeout, log });
    return new Carillon(store, { ...settings, broker }, log);
  }

  /**
   * Registers a schedule. The same definition again changes nothing. A changed one replaces the old in one step:
   * an occurrence that has been sent is not sent again, and one that is due and unsent is not lost.
   */
  async schedule(schedule: Schedule): Promise<Registered> {
    return this.register(readSchedule(schedule, this.#context));
  }

  /** Checks all of the schedules before it stores any. If Redis fails partway, some are stored: with codes, call it again. */
  async scheduleMany(schedules: Iterable<Schedule>): Promise<Registered[]> {
    if (typeof schedules?.[Symbol.iterator] !== "function") throw invalid("schedules", "must be a list");
    const definitions = within("schedules", () => readSchedules([...schedules], this.#context));
    const registerAll = async (): Promise<Registered[]> => {
      const registered: Registered[] = [];
      for (const part of chunks(definitions, 1000))
        registered.push(...(await Promise.all(part.map((one) => this.#register(one)))));
      return registered;
    };
    return this.#write(registerAll);
  }

  /** Schedules a workflow, for now unless `options` say otherwise. */
  async send(run: Workflow, options: Omit<Schedule, "run"> = {}): Promise<Registered> {
    return this.schedule({ ...options, run });
  }

  /** @internal */
  register(definition: Definition): Promise<Registered> {
    return this.#write(() => this.#register(definition));
  }

  /**
   * The result of the code's latest run, or of its coming run if it is a one-off or has had none.
   * Rejects with `RUN_FAILED`, `RUN_CANCELED`, `RUN_SKIPPED`, `TIMEOUT` or `NOT_FOUND`.
   */
  async result<Result = unknown>(code: string, options: ResultOptions = {}): Promise<Result> {
    this.#checkOpen();
    return (await this.#results.wait(codeOf(code), parseWith(resultOptions, options).timeout)) as Result;
  }

  /**
   * Once this resolves, nothing of the code is handed over again: no occurrence, later step, retry or callback.
   * If it races with a hand-over, the message is either never pushed, or taken back and counted in `withdrawn`, or
   * already with a worker and counted in `running`. It needs no scheduler, and may be repeated.
   */
  async cancel(code: string): Promise<CancelReply> {
    return this.#write(() => this.store.canceler.cancel(codeOf(code)));
  }

  /** Undefined if the code has no further occurrence. */
  async get(code: string): Promise<ScheduleInfo | undefined> {
    const [entry] = (await inspect(this.store.shard, [codeOf(code)], 0)) as [Entry];
    return entry.isScheduled ? scheduleView(entry) : undefined;
  }

  /** Newest first; at most `limit`, by default 1,000. */
  async runs(code: string, options: { limit?: number | undefined } = {}): Promise<RunInfo[]> {
    return latestRuns(this.store, codeOf(code), parseWith(runsOptions, options).limit);
  }

  /** The schedules that have a further occurrence, in no particular order. */
  async *list(options: { prefix?: string | undefined } = {}): AsyncGenerator<ScheduleInfo, void, undefined> {
    for await (const entry of listEntries(this.store.shard, parseWith(listOptions, options).prefix)) {
      let schedule: ScheduleInfo;
      try {
        schedule = scheduleView(entry);
      } catch (error) {
        if (!hasCode(error, "DAMAGED")) throw error;
        this.#log.warn({ code: entry.code, error: error.message }, "left a schedule out of the list");
        continue;
      }
      yield schedule;
    }
  }

  async status(): Promise<Status> {
    return readStatus(this.store.shard);
  }

  /** Start as many as you like, anywhere: one leads, and the others stand by. */
  scheduler(): Scheduler {
    const { lock, broker, lease, lostAfter, schedules, targets, promoteDelayedTasks } = this.#settings;
    const goRoute = [...targets.values()].find(({ protocol }) => protocol !== "celery");
    const promoteDelayedTo = promoteDelayedTasks ? goRoute?.queue : undefined;
    const [store, log] = [this.store, this.#log];
    const prepare = (): Promise<void> => declare(store, schedules, log);
    return this.#adopt(
      new SchedulerService({ store, log, lock: lock ?? broker, lease, lostAfter, promoteDelayedTo, prepare }),
    );
  }

  deadLetters(options: { target?: string | undefined; queue?: string | undefined } = {}): DeadLetters {
    return deadLettersOf(this.store, this.#settings.targets, options);
  }

  worker<Resources = undefined>(options: WorkerOptions<Resources>): Worker {
    const { worker, targets } = this.#settings;
    return this.#adopt(new WorkerService(this.store, readWorkerOptions({ ...worker, ...options }, targets), this.#log));
  }

  /** Stops this app's workers and schedulers, lets its writes finish, and closes its connections. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const stop = (services: Service[]): Promise<unknown> => Promise.all(services.map((service) => service.stop()));
    // Workers first: their handlers may still schedule things, and wait for them.
    await stop([...this.#services].filter((service) => service instanceof WorkerService));
    await stop([...this.#services]);
    while (this.#writes.size > 0) await Promise.allSettled(this.#writes);
    this.store.close();
    this.#results.ringAll();
  }

  async #register(definition: Definition): Promise<Registered> {
    const { due } = await this.store.registry.register(definition);
    return { code: definition.code, next: dateOf(due) };
  }

  async #write<T>(act: () => Promise<T>): Promise<T> {
    const write = act();
    this.#writes.add(write);
    try {
      return await write;
    } finally {
      this.#writes.delete(write);
    }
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
