import { z } from "zod";
import { invalid, within } from "../base/errors.js";
import { checked, parseWith } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import { readDuration } from "../calendar/duration.js";
import { type Route, readQueueName } from "../protocols/protocol.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { routeOf } from "../workflow/routes.js";
import type { Handler } from "./types.js";

function readTasks(value: unknown): Map<string, Handler> {
  if (typeof value !== "object" || value === null)
    throw invalid("", `must be an object of handlers, not ${kindOf(value)}`);
  const tasks = new Map(Object.entries(value));
  for (const [name, handler] of tasks) {
    if (typeof handler !== "function") throw invalid(name, `must be a function, not ${kindOf(handler)}`);
  }
  if (tasks.size === 0) throw invalid("", "must have at least one handler");
  return tasks;
}

const schema = z.strictObject({
  tasks: checked(readTasks),
  concurrency: z.int().min(1).max(10_000).default(10),
  queue: checked(readQueueName).optional(),
  target: z.string().default(DEFAULT_TARGET),
  lease: checked((value) => readDuration(value, "milliseconds", 100)).default(30_000),
});

export type WorkerSettings = z.output<typeof schema> & { readonly route: Route };

export function readWorkerOptions(given: unknown, targets: Routes): WorkerSettings {
  const options = parseWith(schema, given);
  const route = within("target", () => routeOf(options.target, targets));
  return { ...options, route: { ...route, queue: options.queue ?? route.queue } };
}
