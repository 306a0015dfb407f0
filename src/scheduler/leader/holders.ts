// Finds out which attempts Node workers currently hold. Other kinds of worker do not reveal this.
import { groupBy } from "../../base/lists.js";
import { type Attempt, isBrokerRefusal, tokenOf } from "../../brokers/broker.js";
import type { Brokers } from "../../brokers/brokers.js";
import { queueIdOf } from "../../brokers/index.js";
import { LONGEST_RECOVERY } from "../../brokers/node-workers.js";
import type { Route } from "../../protocols/route.js";
import { readToken } from "../../protocols/tokens.js";
import { forgetLingering, readLingering } from "../../store/runs/lingering.js";
import type { Shard } from "../../store/shard.js";

const MOST_LAPSES = 10_000;

/**
 * The state of the worker that holds an attempt. A broker outage makes every lease expire, so a worker whose lease has
 * expired is only `absent` at first, and `dead` once it has had time to come back.
 */
export type HolderState = "live" | "absent" | "dead";

export class Holders {
  /** When each expired lease was first seen, keyed by the worker's name and the lease's end. */
  readonly #lapses = new Map<string, number>();

  constructor(private readonly brokers: Brokers) {}

  /** Resolves to a lookup of each attempt's holder. It gives undefined for an attempt that is not in `attempts`. */
  async find(attempts: readonly Attempt[]): Promise<(attempt: Attempt) => HolderState | undefined> {
    const [held, asked] = [await this.#readAll(attempts.map(({ step }) => step.route)), new Set(attempts.map(tokenOf))];
    return (attempt) => (asked.has(tokenOf(attempt)) ? held.get(tokenOf(attempt)) : undefined);
  }

  /** Forgets each lingering run of these codes that no worker can still be working on. */
  async pruneLingering(shard: Shard, codes: readonly string[]): Promise<void> {
    const lingering = await readLingering(shard, codes);
    const held = await this.#readAll(lingering.map(({ route }) => route));
    const atWork = new Set([...held].flatMap(([token, holder]) => (holder === "dead" ? [] : [readToken(token).runId])));
    await forgetLingering(
      shard,
      lingering.filter(({ runId }) => !atWork.has(runId)),
    );
  }

  /** The holder of each attempt on these routes' queues, by the attempt's token. */
  async #readAll(routes: readonly Route[]): Promise<Map<string, HolderState>> {
    const queues = [...groupBy(new Set(routes), queueIdOf).values()];
    return new Map((await Promise.all(queues.map(([route]) => this.#read(route as Route)))).flat());
  }

  /** A target that cannot be reached shows no holders. */
  async #read(route: Route): Promise<[token: string, HolderState][]> {
    const broker = this.brokers.find(route);
    if (!broker?.nodeWorkers || (broker.isDown && route.remote !== undefined)) return [];
    const held: [string, HolderState][] = [];
    try {
      for await (const { worker, tokens, lapsedAt } of broker.nodeWorkers.holdings(route)) {
        for (const token of tokens)
          held.push([token, lapsedAt === undefined ? "live" : this.#stateAfter(`${worker} ${lapsedAt}`)]);
      }
    } catch (error) {
      if (route.remote === undefined && !isBrokerRefusal(error)) throw error;
    }
    return held;
  }

  #stateAfter(lapse: string): HolderState {
    const seenAt = this.#lapses.get(lapse) ?? performance.now();
    if (this.#lapses.set(lapse, seenAt).size > MOST_LAPSES)
      this.#lapses.delete(this.#lapses.keys().next().value as string);
    return performance.now() - seenAt < LONGEST_RECOVERY ? "absent" : "dead";
  }
}
