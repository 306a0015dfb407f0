// The result backends, where each ecosystem's own clients read the states of tasks.

import type { Redis } from "ioredis";
import { Alarm } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { LIMITS, MIB } from "../base/limits.js";
import { chunks, groupBy } from "../base/lists.js";
import type { Logger } from "../base/logger.js";
import { roughSize } from "../base/size.js";
import { cutText } from "../base/text.js";
import type { BackendState, Family, TaskState, WriteRule } from "../protocols/protocol.js";
import { taskIdOf } from "../protocols/tokens.js";
import type { Connection } from "../redis/connection.js";
import { readStrings } from "../redis/reading/strings.js";
import { Script } from "../store/script.js";
import type { RoutedStep } from "../workflow/plan.js";

const WRITE_STATES = new Script<null>("states");
const STATES_AT_A_TIME = 1000;
/** How much of the results one reading of states keeps. */
const KEPT_RESULTS = 8 * MIB;
/** How long a hand-over waits for a backend to take its PENDING states. */
const PATIENCE = 250;

export interface StepOfRun {
  readonly runId: string;
  readonly step: RoutedStep;
}

export interface Announcement extends StepOfRun {
  readonly state: TaskState["state"];
  readonly error: string;
  /** A worker may still hold one of the step's attempts. */
  readonly isHeld?: boolean;
}

type State = readonly [key: string, value: string];

function keyOf({ runId, step }: StepOfRun): string {
  return step.protocol.stateKey(step.route, taskIdOf(runId, step.index));
}

function stateOf(item: StepOfRun, state: TaskState["state"], error: string, at: number): State {
  const { runId, step } = item;
  const id = taskIdOf(runId, step.index);
  return [keyOf(item), step.protocol.encodeState({ id, name: step.task.task, state, at, error })];
}

export function writeStates(
  connection: Connection,
  family: Family,
  states: readonly State[],
  lifetime: number,
  rule: WriteRule = "always",
): Promise<unknown> {
  const write = (redis: Redis, part: readonly State[]): Promise<null> =>
    WRITE_STATES.run(
      redis,
      part.map(([key]) => key),
      [lifetime, family, rule, ...part.map(([, value]) => value)],
    );
  const weight = { of: ([, value]: State) => value.length, max: 2 * MIB };
  return connection.once((redis) =>
    Promise.all(
      [...chunks(states, connection.hasSlots ? 1 : STATES_AT_A_TIME, weight)].map((part) => write(redis, part)),
    ),
  );
}

/** Runs do not depend on a backend, so one that fails is reported and passed over. */
export class Backends {
  readonly #failing = new WeakSet<Connection>();

  constructor(
    private readonly backendOf: (target: string) => Connection | undefined,
    private readonly lifetime: number,
    private readonly log: Logger,
  ) {}

  has(target: string): boolean {
    return this.backendOf(target) !== undefined;
  }

  async write(announcements: readonly Announcement[], at: number): Promise<void> {
    for (const [family, ofFamily] of groupBy(announcements, ({ step }) => step.protocol.family)) {
      const byRule = groupBy(ofFamily, ({ step, state, isHeld = false }) => step.protocol.ruleFor(state, isHeld));
      for (const [rule, all] of byRule) {
        await this.#each(all, (connection, part) => {
          const states = part.map((item) => stateOf(item, item.state, item.error, at));
          return writeStates(connection, family, states, this.lifetime, rule);
        });
      }
    }
  }

  /**
   * For steps that are about to be handed over. A Go worker copies a task's name and its time of creation from this
   * state, so it has to come first. It replaces nothing, and so does no harm if it is late or the hand-over is refused.
   */
  async markPending(steps: readonly StepOfRun[], at: number): Promise<void> {
    const wanting = steps.filter(({ step }) => step.protocol.startsPending);
    if (wanting.length === 0) return;
    const done = new Alarm();
    const written = this.#each(wanting, (connection, part) => {
      const states = part.map((item) => stateOf(item, "PENDING", "", at));
      return writeStates(connection, "go", states, this.lifetime, "if-absent");
    });
    // It rejects only once the store has been closed, which the hand-over then finds out for itself.
    written.catch(() => {}).finally(() => done.ring());
    await done.sleep(PATIENCE);
  }

  /** For tasks that are not steps of a run. */
  async writeForeign(target: string, family: Family, states: readonly State[]): Promise<void> {
    await this.#each([{ step: { target } }], (connection) => writeStates(connection, family, states, this.lifetime));
  }

  /** Takes back what `markPending` wrote for runs that were then refused. */
  async unmarkPending(steps: readonly StepOfRun[]): Promise<void> {
    await this.#each(
      steps.filter(({ step }) => step.protocol.startsPending),
      (connection, part) => connection.once((redis) => Promise.all(part.map((item) => redis.del(keyOf(item))))),
    );
  }

  async read<Item extends StepOfRun>(steps: readonly Item[]): Promise<Map<Item, BackendState | undefined>> {
    const states = new Map<Item, BackendState | undefined>();
    let bytes = 0;
    await this.#each(steps, async (connection, part) => {
      for await (const [index, stored] of readStrings(connection, part.map(keyOf))) {
        const item = part[index] as Item;
        const state = item.step.protocol.readState(stored);
        const error = state?.error && cutText(state.error, LIMITS.errorCharacters);
        const isCut = bytes > KEPT_RESULTS && state?.state === "SUCCESS";
        states.set(item, state && { ...state, error, ...(isCut && { output: undefined, isCut }) });
        bytes += roughSize(state?.output?.values);
      }
    });
    return states;
  }

  async #each<Item extends { step: { target: string } }>(
    items: readonly Item[],
    use: (connection: Connection, part: Item[]) => Promise<unknown>,
  ): Promise<void> {
    for (const [connection, all] of groupBy(items, ({ step }) => this.backendOf(step.target))) {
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
