import { z } from "zod";
import { within } from "../base/errors.js";
import { checked, parseWith } from "../base/schema.js";
import { readQueueName } from "../protocols/protocol.js";
import { DeadLetterStore } from "../store/dead-letters.js";
import type { Store } from "../store/store.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { routeOf } from "../workflow/routes.js";
import type { DeadLetters } from "./types.js";

const queueOptions = z.strictObject({
  target: z.string().default(DEFAULT_TARGET),
  queue: checked(readQueueName).optional(),
});
const listOptions = z.strictObject({ limit: z.int().min(1).max(10_000).default(100) });

export function deadLettersOf(store: Store, targets: Routes, options: unknown): DeadLetters {
  const { target, queue } = parseWith(queueOptions, options);
  const route = within("target", () => routeOf(target, targets));
  const letters = new DeadLetterStore(store.shard.connection, { ...route, queue: queue ?? route.queue });
  const idsOf = (given: unknown): string[] | undefined =>
    given === "all" ? undefined : within("ids", () => parseWith(z.array(z.string()), given));
  return {
    list: async (given = {}) => letters.list(parseWith(listOptions, given).limit),
    retry: async (ids) => letters.remove(idsOf(ids), "retry"),
    purge: async (ids) => letters.remove(idsOf(ids), "discard"),
  };
}
