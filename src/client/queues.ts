// Reads the waiting messages of a queue, and manages its dead letters.
import { z } from "zod";
import { within } from "../base/errors.js";
import { checked, parseWith } from "../base/schema.js";
import { destinationOf } from "../brokers/index.js";
import { protocolOf } from "../protocols/index.js";
import { type Route, readQueueName } from "../protocols/route.js";
import type { Store } from "../store/store.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { routeOf } from "../workflow/routes.js";
import type { DeadLetters, QueueContents } from "./types.js";

const limit = z.int().min(1).max(10_000).default(100);
const queueOptions = z.strictObject({
  target: z.string().default(DEFAULT_TARGET),
  queue: checked(readQueueName).optional(),
});
const waitingOptions = queueOptions.extend({ limit });
const listOptions = z.strictObject({ limit });

function routeFor(targets: Routes, { target, queue }: z.output<typeof queueOptions>): Route {
  const base = within("target", () => routeOf(target, targets));
  const route = { ...base, queue: queue ?? base.queue };
  if (route.keyPrefix) within("queue", () => readQueueName(destinationOf(route, {})));
  return route;
}

export function deadLettersOf(store: Store, targets: Routes, options: unknown): DeadLetters {
  const route = routeFor(targets, parseWith(queueOptions, options));
  const letters = store.brokers.require(route, "nodeWorkers", "keeps no dead letters").deadLetters(route);
  const idsOf = (given: unknown): string[] | undefined =>
    given === "all" ? undefined : within("ids", () => parseWith(z.array(z.string()), given));
  return {
    list: async (given = {}) => letters.list(parseWith(listOptions, given).limit),
    retry: async (ids) => letters.remove(idsOf(ids), "retry"),
    purge: async (ids) => letters.remove(idsOf(ids), "discard"),
  };
}

function describe(text: string, route: Route): QueueContents["messages"][number] {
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
  return { queue: route.queue, depth, messages: messages.map((text) => describe(text, route)) };
}
