// Calls a handler, inside its middleware and between its hooks.

import { messageOf } from "../base/errors.js";
import { LIMITS } from "../base/limits.js";
import { stackOf } from "../base/stack.js";
import { cutText } from "../base/text.js";
import { inSpan, isTracing } from "../base/tracing.js";
import type { Delivery, Effects, Failure } from "../protocols/delivery.js";
import { Verdict } from "./context.js";
import type { WorkerSettings } from "./options.js";
import type { Handler, TaskContext } from "./types.js";

export type Ending = { readonly result: unknown } | { readonly error: unknown };

export interface Invoked {
  readonly ending: Ending;
  readonly hooksDone?: Promise<void> | undefined;
}

/** Never rejects. It does not wait for the hooks that follow, so that they cannot keep an outcome from being recorded. */
export async function invoke(
  { middleware, hooks }: WorkerSettings,
  handler: Handler,
  args: unknown[],
  context: TaskContext,
): Promise<Invoked> {
  const call = async (depth: number, given: unknown[]): Promise<unknown> => {
    const layer = middleware[depth];
    return layer ? layer(given, context, (changed = given) => call(depth + 1, changed)) : handler(given, context);
  };
  const hook = async (name: string, act: () => unknown): Promise<void> => {
    try {
      await act();
    } catch (error) {
      context.logger.error(
        { hook: name, error: cutText(messageOf(error), LIMITS.errorCharacters), stack: stackOf(error) },
        "a hook failed",
      );
    }
  };
  const { beforeTask, onError, afterTask } = hooks;
  if (beforeTask) await hook("beforeTask", () => beforeTask(context));
  let ending: Ending;
  try {
    const run = (): Promise<unknown> => call(0, args);
    ending = {
      result: await (isTracing()
        ? inSpan(`carillon.task ${context.name}`, { "messaging.message.id": context.id }, context.headers, run)
        : run()),
    };
  } catch (error) {
    ending = { error };
  }
  const follow = async (): Promise<void> => {
    if (onError && "error" in ending)
      await hook("onError", () => onError((ending as { error: unknown }).error, context));
    if (afterTask) await hook("afterTask", () => afterTask(context, ending));
  };
  return { ending, hooksDone: onError || afterTask ? follow() : undefined };
}

/** What has to be written for an ending. `failure` is set unless the task succeeded. */
export function effectsOf(delivery: Delivery, ending: Ending, now: number): { effects: Effects; failure?: Failure } {
  let failure: Failure;
  if ("error" in ending) {
    failure =
      ending.error instanceof Verdict
        ? ending.error.failure
        : { error: messageOf(ending.error), stack: stackOf(ending.error) };
  } else {
    try {
      return { effects: delivery.succeeded(ending.result, now) };
    } catch (error) {
      // The work has been done, so another attempt would only do it twice.
      failure = {
        error: `the handler ran, but its result cannot be passed on: ${messageOf(error).slice(-300)}`,
        final: true,
      };
    }
  }
  failure = { ...failure, error: cutText(String(failure.error), LIMITS.errorCharacters) };
  return { effects: delivery.failed(failure, now), failure };
}
