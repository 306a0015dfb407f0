// Reads the waiting messages of a queue, manages its dead letters, and pauses it.
import { z } from "zod";
import { within } from "../base/errors.js";
import { checked, parseWith, suggestion } from "../base/schema.js";
import { destinationOf, queueIdOf } from "../brokers/index.js";
import { protocolOf } from "../protocols/index.js";
import { type Route, readQueueName } from "../protocols/route.js";
import { changeText, recordChange } from "../store/changes/changes.js";
import { pauseQueue, resumeQueue } from "../store/flow/pauses.js";
import { readUsedQueues } from "../store/runs/summaries.js";
import type { Store } from "../store/store.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { routeOf } from "../workflow/routes.js";
import { noteOptions } from "./options.js";
import type { DeadLetters, QueueContents, QueuePause } from "./types.js";

const limit = z.int().min(1).max(10_000).default(100);
const queueOptions = z.strictObject({
  target: z.string().default(DEFAULT_TARGET),
  queue: checked(readQueueName).optional(),
});
const waitingOptions = queueOptions.extend({ limit });
const resumeOptions = z.strictObject({ target: z.string().optional() });
const pauseOptions = resumeOptions.extend(noteOptions.shape);
const listOptions = z.strictObject({ limit });

function routeFor(targets: Routes, { target, queue }: z.output<typeof queueOptions>): Route {
  const base = within("target", () => routeOf(target, targets));
  const route = { ...base, queue: queue ?? base.queue };
  if (route.keyPrefix) within("queue", () => readQueueName(destinationOf(route, {})));
  return route;
}

/**
 * Checks the arguments of `pauseQueue` or `resumeQueue`. Without a `target`, it takes the first target that is
 * configured with this queue, or else the default target.
 */
export function readQueuePause(
  verb: "pause" | "resume",
  targets: Routes,
  queue: unknown,
  options: unknown,
): { target: string; route: Route; note?: string | undefined } {
  const name = within("queue", () => readQueueName(queue));
  const owner = [...targets].find(([, route]) => route.queue === name)?.[0] ?? DEFAULT_TARGET;
  const { target = owner, ...rest } = parseWith(verb === "pause" ? pauseOptions : resumeOptions, options);
  return { target, ...rest, route: routeFor(targets, { target, queue: name }) };
}

/** A pause of a misspelt name would otherwise look like one that has worked. */
async function warningOnQueue(store: Store, route: Route): Promise<string | undefined> {
  const used = await readUsedQueues(store.shards);
  const routes = [...store.options.targets, ...used].map(([, one]) => one);
  if (routes.some((one) => queueIdOf(one) === queueIdOf(route))) return undefined;
  const hint = routes.some(({ queue }) => queue === route.queue)
    ? "; name the target whose queue it is"
    : suggestion(
        route.queue,
        routes.map(({ queue }) => queue),
      );
  return `no step has gone to this queue yet${hint}`;
}

export async function setQueuePaused(
  store: Store,
  verb: "pause" | "resume",
  queue: unknown,
  options: unknown,
  by: string,
): Promise<QueuePause> {
  const pause = readQueuePause(verb, store.options.targets, queue, options);
  await store.pinShards();
  const change = changeText({ action: `${verb}Queue`, by, queue: pause.route.queue, target: pause.target });
  const changed = await (verb === "pause"
    ? pauseQueue(store, { ...pause, at: store.now }, change)
    : resumeQueue(store, pause.route, change));
  const warning = verb === "resume" && changed ? undefined : await warningOnQueue(store, pause.route);
  return { queue: pause.route.queue, target: pause.target, changed, ...(warning && { warning }) };
}

/** The route that a target's name and a queue's name stand for. */
export function readRoute(store: Store, options: unknown): Route {
  return routeFor(store.options.targets, parseWith(queueOptions, options));
}

export function deadLettersOf(store: Store, options: unknown, by: string): DeadLetters {
  const where = parseWith(queueOptions, options);
  const route = routeFor(store.options.targets, where);
  const letters = store.brokers.require(route, "nodeWorkers", "keeps no dead letters").deadLetters(route);
  const remove = async (verb: "retry" | "purge", given: unknown): Promise<number> => {
    const ids = given === "all" ? undefined : within("ids", () => parseWith(z.array(z.string()), given));
    const count = await letters.remove(ids, verb === "retry" ? "retry" : "discard");
    const change = changeText({ action: `deadLetters.${verb}`, by, queue: route.queue, target: where.target });
    if (count > 0) await store.pinShards().then(() => recordChange(store.shards[0], change));
    return count;
  };
  return {
    list: async (given = {}) => letters.list(parseWith(listOptions, given).limit),
    retry: (ids) => remove("retry", ids),
    purge: (ids) => remove("purge", ids),
  };
}

export function describeMessage(text: string, route: Route): QueueContents["messages"][number] {
  try {
    const { id, name: task, args, kwargs, token, headers } = protocolOf(route.protocol).readDelivery(text, route);
    return { id, task, args, kwargs, code: token && String(headers.carillon_code) };
  } catch {
    // The unreadable text is not shown, because a list that is not really a queue could hold anything.
    return { id: undefined, task: undefined, args: [], kwargs: {}, code: undefined };
  }
}

export async function readWaiting(store: Store, targets: Routes, options: unknown): Promise<QueueContents> {
  const { limit, ...where } = parseWith(waitingOptions, options);
  const route = routeFor(targets, where);
  const queues = store.brokers.require(route, "queues", "cannot show what waits");
  const { depth, messages } = (await queues.peek?.(route, limit)) ?? { depth: await queues.count(route), messages: [] };
  return { queue: route.queue, depth, messages: messages.map((text) => describeMessage(text, route)) };
}
