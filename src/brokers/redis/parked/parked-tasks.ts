// The delayed and periodic tasks that Vecna's and machinery's own producers and workers keep in Redis.
import { messageOf } from "../../../base/errors.js";
import type { Logger } from "../../../base/logger.js";
import type { Connection } from "../../../redis/connection.js";
import type { BrokerContext, CanceledParkedTasks, ParkedTasks } from "../../broker.js";
import { keepPromoting } from "./promotion-loop.js";
import { unpark } from "./unpark.js";

/** One of Vecna's own periodic tasks. */
export interface PeriodicTask {
  readonly code: string;
  readonly spec: string;
}

/** This key stops Vecna from registering the task again before its next occurrence. It is on Vecna's lock server. */
function periodicLockKey({ code, spec }: PeriodicTask): string {
  return `vecna_lock_${code}${spec}`;
}

/** Frees Vecna's locks on removed periodic tasks. An unreachable lock expires at its task's next occurrence. */
export async function unlockPeriodic(
  { connections, lock, store }: BrokerContext,
  tasks: readonly PeriodicTask[],
): Promise<void> {
  if (tasks.length === 0) return;
  await connections
    .get(lock ?? store.address)
    .repeatable((redis) => Promise.all(tasks.map((task) => redis.del(periodicLockKey(task)))))
    .catch((error: unknown) =>
      store.options.log.warn({ error: messageOf(error) }, "could not free Vecna's lock on a periodic task"),
    );
}

export class RedisParkedTasks implements ParkedTasks {
  constructor(
    private readonly connection: Connection,
    private readonly context: BrokerContext,
  ) {}

  async cancel(codes: readonly string[]): Promise<CanceledParkedTasks> {
    const { definitions, messages } = await unpark(this.connection, this.context.goKeys, codes, []);
    // A code that was registered again with another spec has a lock and a parked message for each spec.
    const specs = [...definitions, ...messages.map(({ handle, spec }) => [handle, spec] as const)];
    await unlockPeriodic(
      this.context,
      specs.flatMap(([code, spec]) => (spec ? [{ code, spec }] : [])),
    );
    return {
      periodicCodes: new Set(definitions.keys()),
      tasks: messages.map(({ handle, id, name }) => ({ code: handle, id, name })),
    };
  }

  keepPromoting(defaultQueue: string, signal: AbortSignal, log: Logger): Promise<void> {
    return keepPromoting(this.connection, this.context.goKeys, defaultQueue, signal, log);
  }

  async count(instant: number): ReturnType<ParkedTasks["count"]> {
    const keys = this.context.goKeys;
    // The set's scores are in nanoseconds.
    const [overdue, periodic] = await this.connection.repeatable((redis) =>
      Promise.all([redis.zcount(keys.delayed, "-inf", `${instant}000000`), redis.hlen(keys.periodic)]),
    );
    return { overdue, periodic };
  }
}
