// Looking into work queues.
import { z } from "zod";
import { within } from "../base/errors.js";
import { checked, parseWith } from "../base/schema.js";
import { DeadLetterStore } from "../brokers/redis/node-workers/dead-letters.js";
import { protocolOf } from "../protocols/index.js";
import { ENDS, type Route, readQueueName } from "../protocols/protocol.js";
import { readList } from "../store/list-pages.js";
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
  within("queue", () => readQueueName(protocolOf(route.protocol).listOf(route, {})));
  return route;
}

export function deadLettersOf(store: Store, targets: Routes, options: unknown): DeadLetters {
  const route = routeFor(targets, parseWith(queueOptions, options));
  const letters = new DeadLetterStore(store.reach(route), route);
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
    // Its text is not shown: a list that is no queue could hold anything.
    return { id: undefined, task: undefined, args: [], kwargs: {}, code: undefined };
  }
}

export async function readWaiting(store: Store, targets: Routes, options: unknown): Promise<QueueContents> {
  const { limit, ...where } = parseWith(waitingOptions, options);
  const route = routeFor(targets, where);
  const protocol = protocolOf(route.protocol);
  const contents: QueueContents = { queue: route.queue, depth: 0, messages: [] };
  for (const list of protocol.listsOf(route)) {
    const { length, items } = await readList(
      store.reach(route),
      list,
      ENDS[protocol.family].oldest,
      limit - contents.messages.length,
    );
    contents.depth += length;
    contents.messages.push(...items.map((text) => describe(text, route)));
  }
  return contents;
}
