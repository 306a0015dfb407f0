// Calls attempts off, and takes their messages back from the outbox and, where the broker allows it, from the queue.
import { groupBy } from "../../base/lists.js";
import { type Attempt, type Broker, tokenOf, type Whereabouts } from "../../brokers/broker.js";
import type { Brokers } from "../../brokers/brokers.js";
import { findHeld, isForNodeWorkersOnly } from "../../brokers/held-attempts.js";
import { destinationOf, queueIdOf } from "../../brokers/index.js";
import type { ResultBackends } from "../../results/backends.js";
import { dropFromOutbox, findInOutbox, findWithheld, type Outbox } from "../outbox/outbox.js";
import { purge } from "../outbox/relay.js";
import type { Shard } from "../shard.js";
import { recordStrays } from "./strays.js";

/** How much is called off: the attempts' whole runs, their steps, or only these and earlier attempts. */
type Scope = "runs" | "steps" | "attempts";
type Places = Map<Attempt, Whereabouts>;

function allAt(attempts: readonly Attempt[], place: Whereabouts): Places {
  return new Map(attempts.map((attempt) => [attempt, place]));
}

function heldIn(places: Places): Attempt[] {
  return [...places].flatMap(([attempt, place]) => (place === "held" ? [attempt] : []));
}

/** Groups attempts of one queue by the outbox that their messages may have gone through. */
function byOutbox(attempts: readonly Attempt[]): [Outbox, Attempt[]][] {
  const groups = groupBy(attempts, ({ step }) => destinationOf(step.route, step.task));
  return [...groups].map(([destination, some]) => [{ route: (some[0] as Attempt).step.route, destination }, some]);
}

/**
 * Removes the attempts' messages from their outboxes, for when the broker cannot drop them by their marks. A relay may
 * be sending the messages at this moment, so they may still be delivered.
 */
export async function dropUnsent(shard: Shard, attempts: readonly Attempt[]): Promise<void> {
  for (const [outbox, some] of byOutbox(attempts)) await dropFromOutbox(shard, outbox, new Set(some.map(tokenOf)));
}

/** For the expired attempts whose messages are still in their outboxes: whether each is sure never to reach a worker. */
async function findUnconfirmed(shard: Shard, attempts: readonly Attempt[]): Promise<Map<Attempt, boolean>> {
  const unconfirmed = new Map<Attempt, boolean>();
  for (const [outbox, some] of byOutbox(attempts)) {
    const byToken = new Map(some.map((attempt) => [tokenOf(attempt), attempt]));
    for await (const found of findInOutbox(shard, outbox, new Set(byToken.keys()))) {
      const withheld = await findWithheld(shard, outbox, found, false);
      for (const { id, token } of found) unconfirmed.set(byToken.get(token) as Attempt, withheld.has(id));
    }
  }
  return unconfirmed;
}

async function takeBack(shard: Shard, broker: Broker, attempts: readonly Attempt[], scope: Scope): Promise<Places> {
  const { withdrawal, commitAccess } = broker;
  if (!withdrawal) {
    await dropUnsent(shard, attempts);
    return allAt(attempts, "held");
  }
  const { route } = (attempts[0] as Attempt).step;
  if (scope === "runs") await withdrawal.markRuns(route, [...new Set(attempts.map(({ runId }) => runId))]);
  else await withdrawal.markAttempts(attempts);
  // The broker checks outbox messages against the marks, so a purge drops these and counts them as taken back.
  if (!commitAccess?.pushCommand(route)) for (const [outbox] of byOutbox(attempts)) await purge(shard, outbox, broker);
  return withdrawal.takeBack(attempts);
}

export class Withdrawer {
  constructor(
    private readonly brokers: Brokers,
    private readonly backends: ResultBackends,
  ) {}

  /** Calls off these attempts, and reports where each message was. Attempts that may still run are listed as strays. */
  withdraw(shard: Shard, attempts: readonly Attempt[], scope: Scope): Promise<Places> {
    return this.#onEachQueue(attempts, async (broker, onQueue) => {
      if (!broker) {
        // This process has no address for the broker. A leader that has one finds the strays and takes them back.
        await recordStrays(shard, onQueue, scope === "runs");
        await dropUnsent(shard, onQueue);
        return allAt(onQueue, "out of reach");
      }
      const take = (): Promise<Places> => takeBack(shard, broker, onQueue, scope);
      // An attempt that finishes just as it times out counts as held, so that its receipt is still accepted.
      const places = await (scope === "attempts" ? take() : this.#tellingFinished(broker, onQueue, take));
      const held = heldIn(places);
      await broker.withdrawal?.keepMarks(held, true);
      await recordStrays(shard, held, scope === "runs");
      // A timeout does not revoke: a revoked task id stays revoked, and the next attempt has the same id.
      if (scope !== "attempts") await broker.revoke?.(held);
      // Intercepting waits on the queue, which would stall the leader's loops, so they leave it to the strays loop.
      return scope === "runs" ? this.#intercept(broker, places) : places;
    });
  }

  /**
   * Takes back the expired attempts that no worker has, and leaves the others to run. An attempt is `out of reach` if its
   * broker could not be asked. A message that has never left its outbox stays there, and is not sent.
   */
  takeBackExpired(shard: Shard, attempts: readonly Attempt[]): Promise<Places> {
    return this.#onEachQueue(attempts, async (broker, onQueue) => {
      const withdrawal = broker?.withdrawal;
      const take = async (): Promise<Places> => {
        if (!withdrawal) return allAt(onQueue, "held");
        await withdrawal.markAttempts(onQueue);
        const places = await withdrawal.takeBack(onQueue);
        return new Map([...places, ...(await withdrawal.unmarkAttempts(heldIn(places)))]);
      };
      const unconfirmed = await findUnconfirmed(shard, onQueue);
      const places =
        (broker && !broker.isDown ? await take().catch(() => undefined) : undefined) ?? allAt(onQueue, "out of reach");
      for (const [attempt, isWithheld] of unconfirmed) {
        if (isWithheld) places.set(attempt, "taken back");
        // The message is not on the queue, but a relay has tried to send it, so it may yet arrive there.
        else if (withdrawal && places.get(attempt) === "held") places.set(attempt, "out of reach");
      }
      return places;
    });
  }

  /** Removes the marks that `takeBackExpired` may have left, if its leader died. Some may have taken effect meanwhile. */
  unmark(attempts: readonly Attempt[]): Promise<Places> {
    return this.#onEachQueue(
      attempts,
      async (broker, onQueue) =>
        (await broker?.withdrawal?.unmarkAttempts(onQueue).catch(() => allAt(onQueue, "out of reach"))) ??
        allAt(onQueue, "held"),
    );
  }

  /** Tries again to take back attempts that a worker held when they were called off. */
  retryTakeBack(shard: Shard, attempts: readonly Attempt[]): Promise<Places> {
    return this.#onEachQueue(attempts, async (broker, onQueue) =>
      broker
        ? this.#intercept(
            broker,
            await this.#tellingFinished(broker, onQueue, () => takeBack(shard, broker, onQueue, "attempts")),
          )
        : allAt(onQueue, "out of reach"),
    );
  }

  /** Lets the marks of these attempts expire. Call it once no worker holds the attempts any more. */
  async releaseMarks(attempts: readonly Attempt[]): Promise<void> {
    await this.#onEachQueue(attempts, async (broker, onQueue) => {
      await broker?.withdrawal?.keepMarks(onQueue, false);
      return new Map();
    });
  }

  /**
   * Calls `take`, and tells apart the attempts that have finished, where the broker can. Holders are read before as well as
   * after, since a mark may end a handler at once, and that handler was running.
   */
  async #tellingFinished(broker: Broker, attempts: readonly Attempt[], take: () => Promise<Places>): Promise<Places> {
    if (!broker.withdrawal || !broker.nodeWorkers || !attempts.every(isForNodeWorkersOnly)) return take();
    const before = await findHeld(this.brokers, attempts).catch(() => new Set(attempts));
    const places = await take();
    const unseen = heldIn(places).filter((attempt) => !before.has(attempt));
    const after = await findHeld(this.brokers, unseen);
    for (const attempt of unseen) if (!after.has(attempt)) places.set(attempt, "finished");
    return places;
  }

  async #onEachQueue(
    attempts: readonly Attempt[],
    act: (broker: Broker | undefined, onQueue: readonly Attempt[]) => Promise<Places>,
  ): Promise<Places> {
    const queues = groupBy(attempts, ({ step }) => queueIdOf(step.route));
    const searches = [...queues.values()].map(async (onQueue) => [
      ...(await act(this.brokers.find((onQueue[0] as Attempt).step.route), onQueue)),
    ]);
    // Waits for every queue before rejecting, so that one broker's outage does not leave other queues' messages to run.
    await Promise.allSettled(searches);
    return new Map((await Promise.all(searches)).flat());
  }

  /**
   * Some workers push a message back when they do not know its task, so it circles between them and a search of the
   * queue misses it. This tries to catch such messages, and returns `places` with the results.
   */
  async #intercept({ withdrawal }: Broker, places: Places): Promise<Places> {
    const held = heldIn(places).filter(({ step }) => step.protocol.habits.requeuesUnknownTasks);
    if (!withdrawal || held.length === 0) return places;
    const states = await this.backends.read(held);
    // A worker writes no state for a task whose name it does not know.
    const unstarted = held.filter(
      (attempt) => !["RECEIVED", "STARTED", "SUCCESS"].includes(states.get(attempt)?.state ?? ""),
    );
    return unstarted.length === 0 ? places : new Map([...places, ...(await withdrawal.intercept(held, unstarted))]);
  }
}
