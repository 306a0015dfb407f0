// A result backend as a Node worker uses it: for tasks' states, and for the chords that it shares with other workers.
import { sleep } from "../base/async.js";
import { DAY } from "../calendar/duration.js";
import type { ChordLedger, Effects } from "../protocols/delivery.js";
import type { Family } from "../protocols/protocol.js";
import { Batcher } from "../redis/batcher.js";
import type { Connection } from "../redis/connection.js";
import { Script } from "../store/script.js";
import { writeStates } from "./backends.js";

const GO_CHORD = new Script<-1 | 0 | 1>("go-chord");
const CELERY_CHORD = new Script<string[] | null>("celery-chord");
const GO_CHORD_MUTEX = "TriggerChordMutex";

export class WorkerBackend implements ChordLedger {
  readonly #states: Batcher<Effects["states"], undefined>;

  constructor(
    readonly connection: Connection,
    family: Family,
    private readonly lifetime: number,
  ) {
    this.#states = new Batcher(
      250,
      (states) => states.reduce((sum, [, value]) => sum + value.length, 0),
      async (lists) => {
        await writeStates(connection, family, ([] as Effects["states"]).concat(...lists), lifetime);
        return [];
      },
    );
  }

  /** States are written in the order in which they are given. */
  write(states: Effects["states"]): Promise<undefined> {
    return this.#states.call(states);
  }

  async read(keys: readonly string[]): Promise<(string | null)[]> {
    return (await this.connection.readAll(keys)).map((value) => value?.toString() ?? null);
  }

  async trigger(groupId: string, taskId: string): Promise<boolean> {
    for (;;) {
      const answer = await this.connection.once(async (redis) => {
        if (!this.connection.hasSlots) return GO_CHORD.run(redis, [groupId, GO_CHORD_MUTEX], [taskId]);
        // The mutex lies in another slot, so it is taken as a Go worker takes it, and left to expire.
        return (await redis.set(GO_CHORD_MUTEX, taskId, "PX", 250, "NX"))
          ? GO_CHORD.run(redis, [groupId], [taskId])
          : -1;
      });
      if (answer >= 0) return answer === 1;
      await sleep(20);
    }
  }

  async join(
    groupKey: string,
    taskId: string,
    index: number | undefined,
    entry: string,
  ): Promise<string[] | undefined> {
    const keys = [".j", ".s", ".t", ".carillon"].map((suffix) => groupKey + suffix);
    // Celery gives these a day, and the other members may take that long.
    const args = [taskId, index ?? "+inf", entry, Math.max(this.lifetime, DAY)];
    return (await this.connection.once((redis) => CELERY_CHORD.run(redis, keys, args))) ?? undefined;
  }

  async forget(keys: readonly string[]): Promise<void> {
    await this.connection.once((redis) => redis.unlink([...keys]));
  }
}
