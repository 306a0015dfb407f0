// Calls attempts off, and takes their messages back from wherever they can be reached.

import { hasCode } from "../base/errors.js";
import { chunks, groupBy } from "../base/lists.js";
import { unpark } from "../brokers/redis/parked/unpark.js";
import { keepMarks, markWithdrawn, readWhereabouts, type Whereabouts } from "../brokers/redis/withdrawal/marks.js";
import { catchCircling, type Sent, sweep, tokenOf } from "../brokers/redis/withdrawal/sweep.js";
import type { Route } from "../protocols/protocol.js";
import { taskIdOf } from "../protocols/tokens.js";
import type { Connection } from "../redis/connection.js";
import { unlessForbidden } from "../redis/errors.js";
import type { Backends } from "../results/backends.js";
import { listStrays } from "./cancel/strays.js";
import { type GoKeys, type QueueKeys, queueKeys } from "./keys.js";
import { dropFromOutbox, purge } from "./outbox.js";
import type { Shard } from "./shard.js";

export type { Sent, Whereabouts };

/** What is called off: the whole of the attempts' runs, their steps, or only they and the attempts before them. */
type Scope = "runs" | "steps" | "attempts";

/** The attempts that went to one queue, and what is known so far of where each is. */
class Search {
  readonly route: Route;
  readonly keys: QueueKeys;
  readonly places: Map<Sent, Whereabouts>;

  constructor(
    readonly connection: Connection,
    readonly attempts: readonly Sent[],
  ) {
    const { protocol, route } = (attempts[0] as Sent).step;
    this.route = route;
    this.keys = queueKeys(protocol.listOf(route, {}));
    this.places = new Map(attempts.map((attempt) => [attempt, "held"]));
  }

  get held(): Sent[] {
    return this.attempts.filter((attempt) => this.places.get(attempt) === "held");
  }

  get isGo(): boolean {
    return this.attempts[0]?.step.protocol.family === "go";
  }

  /** The marks, not the sweeps' replies, say what was taken: a reply can be lost, and two callers can share the work. */
  async sweep(): Promise<void> {
    const { connection, keys, held } = this;
    for (const [list, onList] of groupBy(held, listOf)) await sweep(connection, keys, list, onList);
    for (const [attempt, place] of await readWhereabouts(connection, keys, held)) this.places.set(attempt, place);
  }
}

function listOf({ step }: Sent): string {
  return step.protocol.listOf(step.route, step.task);
}

export class Withdrawer {
  constructor(
    private readonly connectionOf: (route: Route) => Connection | undefined,
    private readonly goKeys: GoKeys,
    private readonly backends: Backends,
  ) {}

  /** Calls off these attempts, and says where each was. Those that a worker holds are listed for the leader to follow up. */
  withdraw(shard: Shard, attempts: readonly Sent[], scope: Scope): Promise<Map<Sent, Whereabouts>> {
    return this.#onEachQueue(
      attempts,
      async (search) => {
        await this.#takeBack(shard, search, scope);
        await keepMarks(search.connection, search.keys, search.held, true);
        await listStrays(shard, search.held, scope === "runs");
        // Not after a timeout: a revoked id stays revoked, and the next attempt has the same one.
        if (scope !== "attempts") await this.#revoke(search);
        // The leader's deadlines have no time for this wait, and leave it to the follow-up.
        if (scope === "runs") await this.#catch(search);
      },
      async (unreachable) => {
        // A leader that knows the target takes them back.
        await listStrays(shard, unreachable, scope === "runs");
        for (const [list, onList] of groupBy(unreachable, listOf))
          await dropFromOutbox(shard, { route: (onList[0] as Sent).step.route, list }, new Set(onList.map(tokenOf)));
      },
    );
  }

  /** Tries again to take back attempts that a worker held when they were called off. */
  lookAgain(shard: Shard, attempts: readonly Sent[]): Promise<Map<Sent, Whereabouts>> {
    return this.#onEachQueue(attempts, async (search) => {
      await this.#takeBack(shard, search, "attempts");
      await this.#catch(search);
    });
  }

  /** For attempts that no worker holds any more: their marks may then expire. */
  async release(attempts: readonly Sent[]): Promise<void> {
    await this.#onEachQueue(attempts, ({ connection, keys, attempts }) => keepMarks(connection, keys, attempts, false));
  }

  /** Removes whatever has been called off from the front of this attempt's list. The next look finds out what it was. */
  async sweepFront(attempt: Sent): Promise<void> {
    const connection = this.connectionOf(attempt.step.route);
    if (!connection || connection.isDown) return;
    await sweep(connection, new Search(connection, [attempt]).keys, listOf(attempt), [attempt], ["front"]);
  }

  async #onEachQueue(
    attempts: readonly Sent[],
    act: (search: Search) => Promise<void>,
    ifOutOfReach?: (attempts: readonly Sent[]) => Promise<void>,
  ): Promise<Map<Sent, Whereabouts>> {
    const queues = groupBy(attempts, ({ step }) =>
      JSON.stringify([step.route.remote, step.protocol.listOf(step.route, {})]),
    );
    const searches = [...queues.values()].map(async (onQueue): Promise<[Sent, Whereabouts][]> => {
      const connection = this.connectionOf((onQueue[0] as Sent).step.route);
      if (!connection) {
        await ifOutOfReach?.(onQueue);
        return onQueue.map((attempt) => [attempt, "out of reach"]);
      }
      const search = new Search(connection, onQueue);
      await act(search);
      return [...search.places];
    });
    // All queues are tried, so that one whose server is down does not leave the others' messages to run.
    await Promise.allSettled(searches);
    return new Map((await Promise.all(searches)).flat());
  }

  async #takeBack(shard: Shard, search: Search, scope: Scope): Promise<void> {
    const { connection, keys, route, attempts } = search;
    await markWithdrawn(
      connection,
      keys,
      scope === "runs"
        ? [...new Set(attempts.map(({ runId }) => runId))].map((runId) => [runId, "*", 1])
        : attempts.map(({ runId, step, attempt }) => [runId, `void:${step.index}`, attempt]),
    );
    // What is still in an outbox is dropped, and counted, as it meets the marks on its way to the queue.
    if (route.remote !== undefined || connection.hasSlots)
      for (const list of new Set(attempts.map(listOf))) await purge(shard, { route, list }, () => connection);
    await search.sweep();
    if (search.isGo && search.held.length > 0) await this.#unpark(search);
  }

  /** A Go worker parks a message whose task asks to be retried later. */
  async #unpark(search: Search): Promise<void> {
    const { connection, keys } = search;
    const byToken = groupBy(search.held, tokenOf);
    const { messages } = await unpark(connection, this.goKeys, [], [...byToken.keys()]);
    const found = messages.flatMap(({ handle }) => byToken.get(handle) ?? []);
    await markWithdrawn(
      connection,
      keys,
      found.map(({ runId, step, attempt }) => [runId, `took:${step.index}:${attempt}`, 1]),
    );
    for (const attempt of found) search.places.set(attempt, "taken back");
    // A poller may have moved one back to the queue while the set was being read.
    await search.sweep();
  }

  async #catch(search: Search): Promise<void> {
    if (!search.isGo) return;
    const { connection, keys, route, held } = search;
    const states = await this.backends.read(held);
    // A worker writes no state for a task whose name it does not know.
    const unstarted = held.filter(
      (attempt) => !["RECEIVED", "STARTED", "SUCCESS"].includes(states.get(attempt)?.state ?? ""),
    );
    if (unstarted.length === 0) return;
    // A full Redis refuses the wait. The sweep that follows puts back whatever a broken link has left caught.
    await catchCircling(connection, keys, route.queue, unstarted).catch((error: unknown) =>
      hasCode(error, "CLOSED") ? Promise.reject(error) : undefined,
    );
    await search.sweep();
  }

  async #revoke({ connection, route, held }: Search): Promise<void> {
    for (const part of chunks(held, 1000)) {
      const ids = new Set(part.map(({ runId, step }) => taskIdOf(runId, step.index)));
      const { channels = [], message = "" } =
        part[0]?.step.protocol.revocation?.(route, connection.address.db, [...ids]) ?? {};
      for (const channel of channels)
        await connection.repeatable((redis) => redis.publish(channel, message)).catch(unlessForbidden);
    }
  }
}
