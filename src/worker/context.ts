import { within } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { formatDuration, readDuration } from "../calendar/duration.js";
import type { Delivery, Failure } from "../protocols/delivery.js";
import type { TaskContext } from "./types.js";

/** What `retryIn` and `giveUp` throw. */
export class Verdict extends Error {
  constructor(readonly failure: Failure) {
    super(failure.error);
  }
}

const retryIn: TaskContext["retryIn"] = (delay, reason) => {
  const wait = within("retryIn", () => readDuration(delay, "milliseconds"));
  throw new Verdict({ error: reason ?? `asked to be retried in ${formatDuration(wait)}`, retryIn: wait });
};

const giveUp: TaskContext["giveUp"] = (reason) => {
  throw new Verdict({ error: String(reason), final: true });
};

export interface Surroundings {
  readonly queue: string;
  readonly log: Logger;
  readonly resources: unknown;
  /** Most handlers never look at their signal, and making one is costly, so it is asked for only when they do. */
  signal(): AbortSignal;
}

const SURROUNDINGS = Symbol("surroundings");
type Context = TaskContext & { readonly [SURROUNDINGS]: Surroundings };

// Every context shares these two getters, since an object literal with getters of its own is slow to make.
const SIGNAL: PropertyDescriptor = {
  enumerable: true,
  get(this: Context): AbortSignal {
    return this[SURROUNDINGS].signal();
  },
};
const LOGGER: PropertyDescriptor = {
  enumerable: true,
  get(this: Context): TaskContext["logger"] {
    const {
      name: task,
      id,
      code,
      [SURROUNDINGS]: { log },
    } = this;
    const at =
      (level: keyof Logger) =>
      (fields: object | string, message?: string): void =>
        typeof fields === "string"
          ? log[level]({ task, id, code }, fields)
          : log[level]({ task, id, code, ...fields }, message ?? "");
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  },
};

export function contextOf(
  { id, name, kwargs, headers, attempt, token }: Delivery,
  surroundings: Surroundings,
): TaskContext {
  const context = {
    id,
    name,
    queue: surroundings.queue,
    kwargs,
    headers,
    attempt,
    code: token && String(headers.carillon_code),
    runId: token?.runId,
    scheduledAt: token && new Date(String(headers.carillon_scheduled_at)),
    resources: surroundings.resources,
    retryIn,
    giveUp,
  };
  Object.defineProperty(context, SURROUNDINGS, { value: surroundings });
  return Object.defineProperty(Object.defineProperty(context, "signal", SIGNAL), "logger", LOGGER) as TaskContext;
}
