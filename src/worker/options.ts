import { z } from "zod";
import { invalid, Problems, quote, within } from "../base/errors.js";
import { isObject } from "../base/json.js";
import { callable, checked, numeric, parseWith, suggestion, withCamelKeys } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import { type BareNumbers, durationSchema } from "../calendar/duration.js";
import type { Delivery } from "../protocols/delivery.js";
import { type Route, readQueueName } from "../protocols/route.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { checkRoute, routeOf } from "../workflow/routes.js";
import { commandHandler } from "./command-task.js";
import type { Handler, Hooks, Middleware } from "./types.js";

/** An object with arbitrary keys, whose values `schema` checks. */
function byName<T>(schema: z.ZodType<T, unknown>): z.ZodType<Map<string, T>, unknown> {
  return checked((value) => {
    if (typeof value !== "object" || Array.isArray(value)) throw invalid("", `must be an object, not ${kindOf(value)}`);
    const problems = new Problems();
    const entries = Object.entries(value ?? {}).map(([name, item]) => [
      name,
      problems.check(name, () => parseWith(schema, item)),
    ]);
    problems.throwIfAny();
    return new Map(entries as [string, T][]);
  });
}

function count(max: number): z.ZodType<number, unknown> {
  return numeric(z.int().min(1).max(max));
}

/** Returns each queue's weight by its name. For a list, which is read in strict order, the weights are undefined. */
function readQueues(value: unknown): Map<string, number | undefined> {
  const queues = isObject(value)
    ? parseWith(byName(count(1000)), value)
    : new Map(parseWith(z.array(z.string()), value).map((name) => [name, undefined]));
  if (queues.size === 0) throw invalid("", "must not be empty");
  for (const name of queues.keys()) readQueueName(name);
  return queues;
}

/** The worker options that are plain data, and so can also be set in the configuration's `worker` section. */
export function plainWorkerOptions(bare: BareNumbers) {
  const duration = (least: number) => durationSchema(bare, least);
  const command = z.strictObject({
    run: z.array(z.string()).min(1),
    cwd: z.string().optional(),
    env: z.record(z.string(), z.string()).optional(),
    input: z.string().optional(),
    maxOutput: count(8 * 1024 * 1024).default(65_536),
  });
  const limit = z.strictObject({
    concurrency: count(10_000).optional(),
    rate: z.strictObject({ max: count(100_000), per: duration(1) }).optional(),
  });
  return {
    commands: byName(checked(withCamelKeys).pipe(command)).optional(),
    concurrency: count(10_000).default(10),
    limits: byName(limit).optional(),
    target: z.string().default(DEFAULT_TARGET),
    queues: checked(readQueues).optional(),
    stopTimeout: duration(0).default(30_000),
    lease: duration(100).default(30_000),
  };
}

const schema = z.strictObject({
  ...plainWorkerOptions("milliseconds"),
  tasks: byName(callable<Handler>()).optional(),
  middleware: z.array(callable<Middleware>()).default([]),
  hooks: z
    .strictObject({
      beforeConsume: callable<Hooks["beforeConsume"]>().optional(),
      beforeTask: callable<Hooks["beforeTask"]>().optional(),
      onError: callable<Hooks["onError"]>().optional(),
      afterTask: callable<Hooks["afterTask"]>().optional(),
    })
    .default({}),
  setup: callable<() => unknown>().optional(),
  teardown: callable<(resources: unknown) => unknown>().optional(),
});

export type WorkerSettings = Omit<z.output<typeof schema>, "tasks" | "commands" | "queues"> & {
  /** The handlers by task name, including those that run commands. */
  readonly tasks: ReadonlyMap<string, Handler>;
  /**
   * Set if the worker runs no code of the user's, and so has a handler for any task. Its death is then not blamed on
   * the messages that it held.
   */
  readonly handlerFor?: (delivery: Delivery) => Handler;
  /** The target's own queue. */
  readonly defaultQueue: string;
  readonly queues: readonly { readonly route: Route; readonly weight: number | undefined }[];
};

export function readWorkerOptions(given: unknown, targets: Routes): WorkerSettings {
  const { commands, ...options } = parseWith(schema, given);
  const tasks = new Map(options.tasks);
  for (const [name, command] of commands ?? []) {
    if (tasks.has(name)) throw invalid("commands", `${quote(name)} has a handler too`);
    tasks.set(name, commandHandler(command));
  }
  if (tasks.size === 0) throw invalid("tasks", "must have at least one handler");
  for (const name of options.limits?.keys() ?? []) {
    if (!tasks.has(name)) throw invalid("limits", `no task is named ${quote(name)}${suggestion(name, tasks.keys())}`);
  }
  const base = within("target", () => routeOf(options.target, targets));
  const queues = [...(options.queues ?? [[base.queue, undefined] as const])].map(([queue, weight]) => ({
    route: { ...base, queue },
    weight,
  }));
  for (const { route } of queues) within("queues", () => checkRoute(route, targets));
  return { ...options, tasks, queues, defaultQueue: base.queue };
}

/** The settings of a worker that serves a target's own queue with `handlerFor`. */
export function ownWorkerSettings(
  options: Pick<Required<WorkerSettings>, "target" | "concurrency" | "lease" | "handlerFor" | "hooks">,
  route: Route,
  stopTimeout: unknown,
): WorkerSettings {
  const queues = [{ route, weight: undefined }];
  return { ...parseWith(schema, { stopTimeout }), ...options, tasks: new Map(), queues, defaultQueue: route.queue };
}
