// The result backends, where each ecosystem's own clients read the states of tasks.

import type { Redis } from "ioredis";
import { messageOf } from "../base/errors.js";
import { chunks, groupBy } from "../base/lists.js";
import type { Logger } from "../base/logger.js";
import type { BackendState, Family, TaskState } from "../protocols/protocol.js";
import { taskIdOf } from "../protocols/tokens.js";
import type { Step } from "../workflow/plan.js";
import type { Connection } from "./connection.js";
import { Script } from "./script.js";

const WRITE_STATES = new Script<null>("states");

export interface StepOfRun {
  readonly runId: string;
  readonly step: Step;
}

export interface Announcement extends StepOfRun {
  readonly state: TaskState["state"];
  readonly error: string;
}

function keyOf({ runId, step }: StepOfRun): string {
  return step.protocol.stateKey(step.route, taskIdOf(runId, step.index));
}

type States = readonly (readonly [key: string, value: string])[];

export function writeStates(
  connection: Connection,
  family: Family,
  states: States,
  lifetime: number,
): Promise<unknown> {
  const parts = connection.address.isCluster ? states.map((state) => [state]) : [states];
  const write = (redis: Redis, part: States): Promise<null> =>
    WRITE_STATES.run(
      redis,
      part.map(([key]) => key),
      [lifetime, family, ...part.map(([, value]) => value)],
    );
  return connection.once((redis) => Promise.all(parts.map((part) => write(redis, part))));
}

/** Runs do not depend on a backend, so one that fails is reported and passed over. */
export class Backends {
  constructor(
    private readonly backendOf: (target: string) => Connection | undefined,
    private readonly lifetime: number,
    private readonly log: Logger,
  ) {}

  async write(announcements: readonly Announcement[], at: number): Promise<void> {
    for (const [family, all] of groupBy(announcements, ({ step }) => step.protocol.family)) {
      await this.#each(all, (connection, part) => {
        const states = part.map((item): [string, string] => {
          const { runId, step, state, error } = item;
          return [
            keyOf(item),
            step.protocol.encodeState({ id: taskIdOf(runId, step.index), name: step.task.task, state, at, error }),
          ];
        });
        return writeStates(connection, family, states, this.lifetime);
      });
    }
  }

  /** For tasks that are not steps of a run. */
  async writeForeign(target: string, family: Family, states: States): Promise<void> {
    await this.#each([{ step: { target } }], (connection) => writeStates(connection, family, states, this.lifetime));
  }

  async read<Item extends StepOfRun>(steps: readonly Item[]): Promise<Map<Item, BackendState | undefined>> {
    const states = new Map<Item, BackendState | undefined>();
    await this.#each(steps, async (connection, part) => {
      const texts = await connection.readAll(part.map(keyOf));
      for (const [index, item] of part.entries()) {
        if (texts[index]) states.set(item, item.step.protocol.readState(texts[index]));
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
        for (const part of chunks(all, 1000)) await use(connection, part);
      } catch (error) {
        this.log.warn({ error: messageOf(error) }, "could not use the result backend");
      }
    }
  }
}
