// Builds the context that a handler receives with its arguments.
import { within } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { formatDuration, readDuration } from "../calendar/duration.js";
import type { Delivery, Failure } from "../protocols/delivery.js";
import type { TaskContext } from "./types.js";

/** What `retryIn` and `giveUp` throw. */
export class RequestedFailure extends Error {
  constructor(readonly failure: Failure) {
    super(failure.error);
  }
}

const retryIn: TaskContext["retryIn"] = (delay, reason) => {
  const wait = within("retryIn", () => readDuration(delay, "milliseconds"));
  throw new RequestedFailure({ error: reason ?? `asked to be retried in ${formatDuration(wait)}`, retryIn: wait });
};

const giveUp: TaskContext["giveUp"] = (reason) => {
  throw new RequestedFailure({ error: String(reason), final: true });
};

export interface ContextParts {
  readonly queue: string;
  readonly log: Logger;
  readonly resources: unknown;
  /** Called only when a handler reads its signal, since most never do and a signal is costly to create. */
  signal(): AbortSignal;
}

const PARTS = Symbol("parts");
type Context = TaskContext & { readonly [PARTS]: ContextParts };

// Every context shares these two getters, since an object literal with getters of its own is slow to make.
const SIGNAL: PropertyDescriptor = {
  enumerable: true,
  get(this: Context): AbortSignal {
    return this[PARTS].signal();
  },
};
const LOGGER: PropertyDescriptor = {
  enumerable: true,
  get(this: Context): TaskContext["logger"] {
    const {
      name: task,
      id,
      code,
      [PARTS]: { log },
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

export function contextOf(delivery: Delivery, parts: ContextParts): TaskContext {
  const { id, name, kwargs, previous, headers, attempt, token } = delivery;
  const context = {
    id,
    name,
    queue: parts.queue,
    kwargs,
    previous,
    headers,
    attempt,
    code: token && String(headers.carillon_code),
    runId: token?.runId,
    scheduledAt: token && new Date(String(headers.carillon_scheduled_at)),
    resources: parts.resources,
    retryIn,
    giveUp,
  };
  Object.defineProperty(context, PARTS, { value: parts });
  return Object.defineProperty(Object.defineProperty(context, "signal", SIGNAL), "logger", LOGGER) as TaskContext;
}
