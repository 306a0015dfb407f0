// The status and the queues, as far as they concern the codes of one prefix.
import { SharedJobs } from "../../base/async.js";
import type { DeadLetter } from "../../brokers/dead-letter.js";
import { queueIdOf } from "../../brokers/index.js";
import type { Route } from "../../protocols/route.js";
import type { Status } from "../../store/reports.js";
import { readStatus } from "../../store/status.js";
import type { Store } from "../../store/store.js";
import { type QueueInfo, upcomingRuns } from "../overview.js";
import { deadLettersOf, describeMessage, readRoute } from "../queues.js";
import type { DeadLetters, QueueContents } from "../types.js";
import { dateOf } from "../views.js";
import { type Survey, takeSurvey } from "./survey.js";

/** A queue is shared, and only this many of its first messages and latest dead letters are looked through. */
const LOOKED_THROUGH = 1000;
/** A survey that takes longer than `slow` milliseconds is used again for `times` as long as it took. */
const REUSE = { slow: 250, times: 20 };

type Where = { queue: string; target: string };

const surveys = new SharedJobs<undefined, Survey>();

export class PrefixView {
  #latest: { survey: Survey; until: number } | undefined;

  constructor(
    private readonly store: Store,
    private readonly prefix: string,
    private readonly by: string,
  ) {}

  /** An unread receipt belongs to no code yet, and lateness is measured for all codes together, so neither is given. */
  async status(): Promise<Status> {
    const [whole, { schedules, due, soonest, steps, waiting, queues }] = await Promise.all([
      readStatus(this.store.shards),
      this.#survey(),
    ]);
    const setAside = whole.setAside.filter(({ kind, name }) => kind === "schedule" && name.startsWith(this.prefix));
    const pausedQueues = (whole.pausedQueues ?? []).flatMap(({ queue, target, at }) => {
      const own = [...queues.values()].find((one) => one.route.queue === queue && one.target === target);
      return own ? { queue, target, at, note: undefined, held: own.held } : [];
    });
    const { now, leader, shards } = whole;
    const counts = { schedules, due, steps, waiting, receipts: 0, setAsideCount: setAside.length };
    return {
      now,
      leader,
      shards,
      ...counts,
      next: dateOf(soonest[0]?.due),
      lateness: undefined,
      pausedQueues,
      setAside,
    };
  }

  async upcomingRuns(limit: number): Promise<{ code: string; at: Date }[]> {
    const codes = (await this.#survey()).soonest.slice(0, limit).map(({ code }) => code);
    return upcomingRuns(this.store, codes, limit);
  }

  /** The queues on which the prefix has an open step. */
  async queues(): Promise<QueueInfo[]> {
    const used = [...(await this.#survey()).queues.values()].sort((one, other) =>
      queueIdOf(one.route) < queueIdOf(other.route) ? -1 : 1,
    );
    const described = used.map(async ({ target, route }) => {
      const broker = this.store.brokers.find(route);
      if (!broker?.queues?.peek || broker.isDown) return [];
      const [messages, letters] = await Promise.all([this.#messagesOn(route), this.#lettersOn(route)]);
      return {
        target,
        queue: route.queue,
        protocol: route.protocol,
        depth: messages.length,
        dead: letters.length,
        workers: [],
      };
    });
    return (await Promise.all(described)).flat();
  }

  async waiting({ limit, ...where }: Where & { limit: number }): Promise<QueueContents> {
    const route = readRoute(this.store, where);
    const messages = await this.#messagesOn(route);
    return { queue: route.queue, depth: messages.length, messages: messages.slice(0, limit) };
  }

  deadLetters(where: Where): DeadLetters {
    const [all, route] = [deadLettersOf(this.store, where, this.by), readRoute(this.store, where)];
    const ownAmong = async (ids: readonly string[] | "all"): Promise<readonly string[]> => {
      const own = (await this.#lettersOn(route)).map(({ id }) => id);
      // Anything but a list is passed on, to be refused there.
      return ids === "all" ? own : Array.isArray(ids) ? ids.filter((id) => own.includes(id)) : ids;
    };
    return {
      list: async ({ limit } = {}) => (await this.#lettersOn(route)).slice(0, limit),
      retry: async (ids) => all.retry(await ownAmong(ids)),
      purge: async (ids) => all.purge(await ownAmong(ids)),
    };
  }

  async #messagesOn(route: Route): Promise<QueueContents["messages"]> {
    const { messages = [] } = (await this.store.brokers.get(route).queues?.peek?.(route, LOOKED_THROUGH)) ?? {};
    return messages.map((text) => describeMessage(text, route)).filter(({ code }) => code?.startsWith(this.prefix));
  }

  async #lettersOn(route: Route): Promise<DeadLetter[]> {
    const letters = (await this.store.brokers.get(route).nodeWorkers?.deadLetters(route).list(LOOKED_THROUGH)) ?? [];
    return letters.filter(({ message }) => describeMessage(message, route).code?.startsWith(this.prefix));
  }

  #survey(): Promise<Survey> {
    return surveys.join(this, "", undefined, async () => {
      const began = performance.now();
      if (this.#latest && began < this.#latest.until) return this.#latest.survey;
      const survey = await takeSurvey(this.store, this.prefix);
      const took = performance.now() - began;
      this.#latest = took > REUSE.slow ? { survey, until: began + REUSE.times * took } : undefined;
      return survey;
    });
  }
}
