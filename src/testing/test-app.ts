import { alreadyExists, CarillonError, invalid, notFound, quote, within } from "../base/errors.js";
import { defaultLogger } from "../base/logger.js";
import { readDuration } from "../calendar/duration.js";
import { readInstant } from "../calendar/instant.js";
import type { Duration, Instant } from "../calendar/next-runs.js";
import { firingTime, isRecurring } from "../calendar/timing.js";
import { readZone } from "../calendar/zone.js";
import type { Client } from "../client/carillon.js";
import { InMemoryRunner } from "../client/in-memory-runner.js";
import { readRegisterOptions } from "../client/options.js";
import { readQueuePause } from "../client/queues.js";
import { canceled, resultOfRun } from "../client/runs/results.js";
import type {
  CancelReply,
  QueuePause,
  Registered,
  RegisterOptions,
  RunInfo,
  ScheduleInfo,
  SendOptions,
  TypedRegistered,
  WorkerOptions,
} from "../client/types.js";
import { dateOf, definitionView, runView } from "../client/views.js";
import type { Options } from "../config/options.js";
import { readSettings } from "../config/settings.js";
import { afterFailure } from "../policy/controls.js";
import { planFiring } from "../policy/firing.js";
import { place } from "../policy/placement.js";
import { hasPendingWork, nextRunOf, type Position } from "../policy/state.js";
import { newRunId } from "../protocols/tokens.js";
import { readSchedules } from "../workflow/declared.js";
import { type Definition, type IfExists, isSameDefinition } from "../workflow/definition.js";
import { Plan } from "../workflow/plan.js";
import { readSchedule, type ScheduleContext } from "../workflow/read-schedule.js";
import type { RunEnd } from "../workflow/records.js";
import { Run } from "../workflow/run.js";
import type { Schedule, Workflow } from "../workflow/shapes.js";
import type { Typed, TypedCode } from "../workflow/typed-shapes.js";

/** A workflow that retries without end would otherwise hang the test. */
const MOST_MOVES = 100_000;

export interface TestOptions<Resources = unknown>
  extends Pick<Options, "protocol" | "url" | "defaultQueue" | "targets" | "timezone" | "schedules" | "logger">,
    Pick<WorkerOptions<Resources>, "tasks" | "commands" | "middleware" | "hooks"> {
  /** Where the clock starts. Default: the present. */
  now?: Instant | undefined;
  /** What handlers get as `context.resources`. */
  resources?: Resources | undefined;
}

interface Slot {
  readonly definition: Definition;
  position: Position;
  failures: number;
}

/** Stands in for a `Carillon` in tests. It needs no Redis, and its clock moves only when it is told to. */
export class TestApp<Resources = unknown> implements Client {
  readonly #context: ScheduleContext;
  readonly #runner: InMemoryRunner;
  readonly #slots = new Map<string, Slot | "canceled">();
  readonly #open = new Set<Run>();
  readonly #runs = new Map<Run, RunEnd | undefined>();

  constructor({ now, resources, tasks, commands, middleware, hooks, ...options }: TestOptions<Resources> = {}) {
    const { targets, timezone, schedules, logger = defaultLogger } = readSettings(options, "milliseconds");
    const worker = tasks || commands ? { tasks, commands, middleware, hooks } : undefined;
    const start = now === undefined ? Date.now() : within("now", () => readInstant(now, readZone(timezone)));
    this.#context = { targets, timezone, bareNumbers: "milliseconds", isText: false };
    this.#runner = new InMemoryRunner(start, worker, targets, resources, logger);
    for (const { definition } of schedules) this.#register(definition);
  }

  get now(): Date {
    return new Date(this.#runner.now);
  }

  /** Moves the clock on, and runs everything that falls due on the way, in order. */
  async advance(duration: Duration = 0): Promise<void> {
    const until = this.#runner.now + within("duration", () => readDuration(duration, "milliseconds"));
    await this.#play(until, () => false);
    this.#runner.now = Math.max(this.#runner.now, until);
  }

  schedule<Result>(
    schedule: Schedule & { run: Typed<Result, undefined> },
    options?: RegisterOptions,
  ): Promise<TypedRegistered<Result>>;
  schedule(schedule: Schedule, options?: RegisterOptions): Promise<Registered>;
  async schedule(schedule: Schedule, options?: RegisterOptions): Promise<Registered> {
    return this.#register(readSchedule(schedule, this.#context), readRegisterOptions(options)?.ifExists);
  }

  async scheduleMany(schedules: Iterable<Schedule>, options?: RegisterOptions): Promise<Registered[]> {
    const ifExists = readRegisterOptions(options)?.ifExists;
    const definitions = within("schedules", () => readSchedules([...schedules], this.#context));
    if (ifExists === "fail") for (const { code } of definitions) this.#refuseIfInUse(code);
    return definitions.map((definition) => this.#register(definition, ifExists));
  }

  send<Result>(run: Workflow & Typed<Result, undefined>, options?: SendOptions): Promise<TypedRegistered<Result>>;
  send(run: Schedule["run"], options?: SendOptions): Promise<Registered>;
  async send(run: Workflow, options: SendOptions = {}): Promise<Registered> {
    const { ifExists, ...schedule } = options ?? {};
    return this.schedule({ ...schedule, run }, { ifExists });
  }

  /** Moves the clock on for as long as the run needs. */
  async result<Result = unknown>(code: TypedCode<Result>): Promise<Result> {
    const ended = (): Run | undefined => {
      const [slot, run] = [this.#slots.get(code), this.#runsOf(code)[0]];
      if (slot === undefined) throw notFound(code);
      if (slot === "canceled") throw canceled(code);
      const { due, state } = slot.position;
      const isComing = due !== undefined && (state.isAnew || !isRecurring(slot.definition.timing));
      return run && !isComing && !this.#open.has(run) ? run : undefined;
    };
    await this.#play(Number.POSITIVE_INFINITY, () => ended() !== undefined);
    const run = ended();
    if (!run && this.#openRunsOf(code).length > 0)
      throw new CarillonError("TIMEOUT", `${quote(code)} cannot end while a queue is paused`);
    if (!run) throw notFound(code);
    return resultOfRun(this.#view(run)) as Result;
  }

  async cancel(code: string): Promise<CancelReply> {
    const found = this.#openRunsOf(code).length > 0 || (await this.get(code)) !== undefined;
    const counts = this.#cancelRuns(code);
    if (found) this.#slots.set(code, "canceled");
    return { found, ...counts };
  }

  async pauseQueue(
    queue: string,
    options: { target?: string | undefined; note?: string | undefined } = {},
  ): Promise<QueuePause> {
    const { route, target } = readQueuePause("pause", this.#context.targets, queue, options);
    return { queue: route.queue, target, changed: this.#runner.setPaused(route, true) };
  }

  async resumeQueue(queue: string, options: { target?: string | undefined } = {}): Promise<QueuePause> {
    const { route, target } = readQueuePause("resume", this.#context.targets, queue, options);
    return { queue: route.queue, target, changed: this.#runner.setPaused(route, false) };
  }

  async get(code: string): Promise<ScheduleInfo | undefined> {
    const slot = this.#slots.get(code);
    return typeof slot === "object" && slot.position.due !== undefined
      ? definitionView(slot.definition, slot.position)
      : undefined;
  }

  async runs(code: string, { limit }: { limit?: number | undefined } = {}): Promise<RunInfo[]> {
    return this.#runsOf(code)
      .slice(0, limit)
      .map((run) => this.#view(run));
  }

  async *list({ prefix = "" }: { prefix?: string | undefined } = {}): AsyncGenerator<ScheduleInfo, void, undefined> {
    for (const code of [...this.#slots.keys()]) {
      const schedule = code.startsWith(prefix) && (await this.get(code));
      if (schedule) yield schedule;
    }
  }

  #refuseIfInUse(code: string): void {
    if (typeof this.#slots.get(code) === "object") throw alreadyExists(code);
  }

  #register(definition: Definition, ifExists: IfExists = "update"): Registered {
    const { code } = definition;
    if (ifExists === "fail") this.#refuseIfInUse(code);
    const found = this.#slots.get(code);
    const old = typeof found === "object" ? found : undefined;
    const isScheduled = old?.position.due !== undefined;
    const isKept = ifExists === "keep" && (isScheduled || this.#openRunsOf(code).length > 0);
    if (old && (isKept || (ifExists === "update" && isSameDefinition(old.definition, definition)))) {
      const action = isScheduled || isKept ? "unchanged" : "ended";
      return { code, next: dateOf(nextRunOf(old.definition, old.position)), action };
    }
    const { now } = this.#runner;
    const predecessor =
      found === "canceled"
        ? { state: { canceledAt: now }, due: undefined, timing: {} }
        : old && { ...old.position, timing: old.definition.timing };
    const position = place(definition, predecessor, now, ifExists !== "update");
    this.#slots.set(code, { definition, position, failures: old?.failures ?? 0 });
    return { code, next: dateOf(nextRunOf(definition, position)), action: isScheduled ? "changed" : "created" };
  }

  #runsOf(code: string): Run[] {
    return [...this.#runs.keys()].filter(({ head }) => head.code === code).reverse();
  }

  #view(run: Run): RunInfo {
    return runView({ run, revision: 0, isOpen: this.#open.has(run), end: this.#runs.get(run) }, () => undefined);
  }

  #openRunsOf(code: string): Run[] {
    return [...this.#open].filter(({ head }) => head.code === code);
  }

  #cancelRuns(code: string): Omit<CancelReply, "found"> {
    const counts = { withdrawn: 0, running: 0 };
    for (const run of this.#openRunsOf(code)) {
      const withdrawn = this.#runner.withdraw(run);
      counts.withdrawn += withdrawn;
      counts.running += [...run.records.values()].filter(({ phase }) => phase === "sent").length - withdrawn;
      run.cancel(this.#runner.now);
      this.#note(run);
    }
    return counts;
  }

  /** Call after a run has advanced. If the run has ended, this records its end and updates its schedule. */
  #note(run: Run): void {
    const { now } = this.#runner;
    const [end, slot] = [run.endAt(now), this.#slots.get(run.head.code)];
    if (!end || !this.#open.delete(run)) return;
    this.#runs.set(run, end);
    if (typeof slot !== "object" || slot.position.due === undefined) return;
    if (hasPendingWork(slot.position.state)) slot.position = { ...slot.position, due: now };
    slot.failures = end.state === "SUCCESS" ? 0 : slot.failures + Number(end.state === "FAILURE");
    if (end.state === "FAILURE")
      slot.position = afterFailure(slot.failures)(slot.definition, slot.position, now) ?? slot.position;
  }

  async #play(until: number, isDone: () => boolean): Promise<void> {
    for (let moves = 0; !isDone(); moves++) {
      if (moves > MOST_MOVES)
        throw invalid("", `more than ${MOST_MOVES} things were due; does a task retry without end?`);
      const run = await this.#runner.playNext();
      if (run) this.#note(run);
      else if (!this.#moveOn(until)) return;
    }
  }

  /** Moves the clock to the earliest due schedule or waiting step, and handles it. False if none is due by `until`. */
  #moveOn(until: number): boolean {
    const runner = this.#runner;
    const events: { at: number; happen(): void }[] = [];
    for (const slot of this.#slots.values()) {
      if (typeof slot === "object")
        events.push({ at: slot.position.due ?? Number.POSITIVE_INFINITY, happen: () => this.#fire(slot) });
    }
    for (const event of runner.eventsOf(this.#open)) {
      const happen = (): void => {
        event.happen();
        this.#note(event.run);
      };
      events.push({ at: event.at, happen });
    }
    const [first] = events
      .filter(({ at }) => Number.isFinite(at) && at <= until)
      .sort((one, other) => one.at - other.at);
    if (!first) return false;
    runner.now = Math.max(runner.now, first.at);
    first.happen();
    return true;
  }

  #fire(slot: Slot): void {
    const { code, body } = slot.definition;
    const { now } = this.#runner;
    const firing = planFiring(slot.definition, slot.position, { now, open: this.#openRunsOf(code).length, most: 1 });
    if (firing === "replace") {
      this.#cancelRuns(code);
      return;
    }
    slot.position = firing;
    for (const { scheduledAt, skipped } of firing.runs) {
      const run = new Run(newRunId(now), { code, scheduledAt, startedAt: now }, new Plan(body));
      this.#runs.set(run, skipped === undefined ? undefined : { state: "SKIPPED", finishedAt: now, error: skipped });
      if (skipped !== undefined) continue;
      this.#open.add(run);
      run.start(this.#runner, firingTime(slot.definition.timing, code, scheduledAt));
      this.#note(run);
    }
  }
}
