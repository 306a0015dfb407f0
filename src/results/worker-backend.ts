// A result backend as a Node worker uses it: for tasks' states, and for the chords that it shares with other workers.
import { sleep } from "../base/async.js";
import { DAY } from "../calendar/duration.js";
import type { ChordLedger, Effects } from "../protocols/delivery.js";
import type { StateRules } from "../protocols/states.js";
import { Batcher } from "../redis/batcher.js";
import type { Connection } from "../redis/connection.js";
import { Script } from "../redis/script.js";
import celeryChordLua from "./celery-chord.lua.js";
import goChordLua from "./go-chord.lua.js";
import { writeStates } from "./write-states.js";

const GO_CHORD = new Script(goChordLua, { group: "key", mutex: "key?", taskId: "text" }).returning<-1 | 0 | 1>();
const CELERY_CHORD = new Script(celeryChordLua, {
  keys: { entries: "key", size: "key", addedSize: "key", lastMember: "key" },
  taskId: "text",
  place: "text",
  entry: "text",
  lifetime: "text",
}).returning<string[] | null>();
const GO_CHORD_MUTEX = "TriggerChordMutex";

export class WorkerBackend implements ChordLedger {
  readonly #states: Batcher<Effects["states"], undefined>;

  constructor(
    readonly connection: Connection,
    rules: StateRules,
    private readonly lifetime: number,
  ) {
    this.#states = new Batcher(
      250,
      (states) => states.reduce((sum, [, value]) => sum + value.length, 0),
      async (lists) => {
        await writeStates(connection, ([] as Effects["states"]).concat(...lists), lifetime, rules);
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
        if (!this.connection.hasSlots) return GO_CHORD.run(redis, { group: groupId, mutex: GO_CHORD_MUTEX, taskId });
        // The script cannot reach the mutex's slot, so the mutex is taken as a Go worker takes it, and left to expire.
        return (await redis.set(GO_CHORD_MUTEX, taskId, "PX", 250, "NX"))
          ? GO_CHORD.run(redis, { group: groupId, taskId })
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
    const keys = {
      entries: `${groupKey}.j`,
      size: `${groupKey}.s`,
      addedSize: `${groupKey}.t`,
      lastMember: `${groupKey}.carillon`,
    };
    // Celery keeps a chord's keys for a day, and the other members may take that long.
    const args = { keys, taskId, place: index ?? "+inf", entry, lifetime: Math.max(this.lifetime, DAY) };
    return (await this.connection.once((redis) => CELERY_CHORD.run(redis, args))) ?? undefined;
  }

  async forget(keys: readonly string[]): Promise<void> {
    await this.connection.once((redis) => redis.unlink([...keys]));
  }
}
