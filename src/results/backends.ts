// Reads and writes the result backends, where the targets' own clients (Celery's, for example) read tasks' states.
import { Alarm } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { LIMITS, MIB } from "../base/limits.js";
import { chunks, groupBy } from "../base/lists.js";
import type { Logger } from "../base/logger.js";
import { roughSize } from "../base/size.js";
import { cutText } from "../base/text.js";
import { protocolOf } from "../protocols/index.js";
import type { Protocol, StateFormat } from "../protocols/protocol.js";
import type { Route } from "../protocols/route.js";
import type { BackendState, TaskState } from "../protocols/states.js";
import { taskIdOf } from "../protocols/tokens.js";
import type { Address } from "../redis/address.js";
import type { Connection } from "../redis/connection.js";
import type { ConnectionPool } from "../redis/connection-pool.js";
import { readStrings } from "../redis/reading/strings.js";
import type { RoutedStep } from "../workflow/plan.js";
import { WorkerBackend } from "./worker-backend.js";
import { addStates, type KeyedState, STATES_AT_A_TIME, writeStates } from "./write-states.js";

/** How many bytes of results one call of `read` keeps. Later successes come without their output. */
const KEPT_RESULTS = 8 * MIB;
/** How many milliseconds a hand-over waits for a backend to store the PENDING states. */
const LONGEST_WAIT_FOR_PENDING = 250;

export interface StepOfRun {
  readonly runId: string;
  readonly step: RoutedStep;
}

export interface StateUpdate extends StepOfRun {
  readonly state: TaskState["state"];
  readonly error: string;
  /** A worker may still hold one of the step's attempts. */
  readonly isHeld?: boolean;
}

function hasStates({ step }: StepOfRun): boolean {
  return step.protocol.states !== undefined;
}

/** Only for a step that `hasStates`. */
function formatOf({ step }: Pick<StepOfRun, "step">): StateFormat {
  return step.protocol.states as StateFormat;
}

function keyOf({ runId, step }: StepOfRun): string {
  return formatOf({ step }).stateKey(step.route, taskIdOf(runId, step.index));
}

function stateOf(item: StepOfRun, state: TaskState["state"], error: string, at: number): KeyedState {
  const { runId, step } = item;
  const id = taskIdOf(runId, step.index);
  return [keyOf(item), formatOf(item).encodeState({ id, name: step.task.task, state, at, error })];
}

/** Runs do not depend on a backend, so a backend that fails is logged and skipped. */
export class ResultBackends {
  readonly #failing = new WeakSet<Connection>();

  /** `addresses` lists the targets that do not use `fallback`. A value is undefined if the backend is not Redis. */
  constructor(
    private readonly connections: ConnectionPool,
    private readonly addresses: ReadonlyMap<string, Address | undefined>,
    private readonly fallback: Connection,
    private readonly lifetime: number,
    private readonly log: Logger,
  ) {}

  has(target: string): boolean {
    return this.#connectionOf(target) !== undefined;
  }

  /** The target's backend for a Node worker, or undefined if there is none in a Redis. */
  forWorker(target: string, { states }: Protocol): WorkerBackend | undefined {
    const connection = states && this.#connectionOf(target);
    return connection && new WorkerBackend(connection, states.stateRules, this.lifetime);
  }

  async write(stateUpdates: readonly StateUpdate[], at: number): Promise<void> {
    for (const [rules, alike] of groupBy(stateUpdates.filter(hasStates), (item) => formatOf(item).stateRules)) {
      const byRule = groupBy(alike, ({ step, state, isHeld = false }) => formatOf({ step }).ruleFor(state, isHeld));
      for (const [rule, all] of byRule) {
        await this.#each(all, (connection, part) => {
          const states = part.map((item) => stateOf(item, item.state, item.error, at));
          return writeStates(connection, states, this.lifetime, rules, rule);
        });
      }
    }
  }

  /**
   * Writes PENDING for steps that are about to be handed over. A Go worker copies the task's name and creation time
   * from this state, so it must be written first. No existing state is replaced, so a late write or a refused hand-over
   * does no harm.
   */
  async markPending(steps: readonly StepOfRun[], at: number): Promise<void> {
    const wanting = steps.filter(({ step }) => step.protocol.habits.startsPending);
    if (wanting.length === 0) return;
    const done = new Alarm();
    const written = this.#each(wanting, (connection, part) => {
      const states = part.map((item) => stateOf(item, "PENDING", "", at));
      return addStates(connection, states, this.lifetime);
    });
    // `written` rejects only if the store has been closed, and the hand-over then fails with its own error.
    written.catch(() => {}).finally(() => done.ring());
    await done.sleep(LONGEST_WAIT_FOR_PENDING);
  }

  /** Writes the states of tasks that the target's own producers sent, and that belong to no run. */
  async writeForeign(target: string, route: Route, tasks: readonly TaskState[]): Promise<void> {
    const format = protocolOf(route.protocol).states;
    if (!format) return;
    const states = tasks.map((task) => [format.stateKey(route, task.id), format.encodeState(task)] as const);
    await this.#each([{ step: { target } }], (connection) =>
      writeStates(connection, states, this.lifetime, format.stateRules),
    );
  }

  /** Deletes the states that `markPending` wrote for runs whose commit was then refused. */
  async unmarkPending(steps: readonly StepOfRun[]): Promise<void> {
    await this.#each(
      steps.filter(({ step }) => step.protocol.habits.startsPending),
      (connection, part) => connection.once((redis) => Promise.all(part.map((item) => redis.del(keyOf(item))))),
    );
  }

  async read<Item extends StepOfRun>(steps: readonly Item[]): Promise<Map<Item, BackendState | undefined>> {
    const states = new Map<Item, BackendState | undefined>();
    let bytes = 0;
    await this.#each(steps.filter(hasStates), async (connection, part) => {
      for await (const [index, stored] of readStrings(connection, part.map(keyOf))) {
        const item = part[index] as Item;
        const state = formatOf(item).readState(stored);
        const error = state?.error && cutText(state.error, LIMITS.errorCharacters);
        const isOutputOmitted = bytes > KEPT_RESULTS && state?.state === "SUCCESS";
        states.set(item, state && { ...state, error, ...(isOutputOmitted && { output: undefined, isOutputOmitted }) });
        bytes += roughSize(state?.output?.values);
      }
    });
    return states;
  }

  #connectionOf(target: string): Connection | undefined {
    if (!this.addresses.has(target)) return this.fallback;
    const address = this.addresses.get(target);
    return address && this.connections.get(address);
  }

  async #each<Item extends { step: { target: string } }>(
    items: readonly Item[],
    use: (connection: Connection, part: Item[]) => Promise<unknown>,
  ): Promise<void> {
    for (const [connection, all] of groupBy(items, ({ step }) => this.#connectionOf(step.target))) {
      if (!connection || connection.isDown) continue;
      try {
        for (const part of chunks(all, STATES_AT_A_TIME)) await use(connection, part);
        this.#failing.delete(connection);
      } catch (error) {
        if (!this.#failing.has(connection))
          this.log.warn({ error: messageOf(error) }, "could not use the result backend");
        this.#failing.add(connection);
      }
    }
  }
}
