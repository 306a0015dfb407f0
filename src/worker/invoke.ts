// Calls a handler, inside its middleware and between its hooks.
import { messageOf } from "../base/errors.js";
import { LIMITS } from "../base/limits.js";
import { stackOf } from "../base/stack.js";
import { cutText } from "../base/text.js";
import { inSpan, isTracing } from "../base/tracing.js";
import type { Delivery, Effects, Failure } from "../protocols/delivery.js";
import { RequestedFailure } from "./context.js";
import type { WorkerSettings } from "./options.js";
import type { Handler, Hooks, TaskContext } from "./types.js";

export type HandlerOutcome = { readonly result: unknown } | { readonly error: unknown };

export interface Invoked {
  readonly ending: HandlerOutcome;
  readonly hooksDone?: Promise<void> | undefined;
}

async function callHook(name: string, context: TaskContext, act: () => unknown): Promise<void> {
  try {
    await act();
  } catch (error) {
    context.logger.error(
      { hook: name, error: cutText(messageOf(error), LIMITS.errorCharacters), stack: stackOf(error) },
      "a hook failed",
    );
  }
}

async function callLaterHooks(
  { onError, afterTask }: Hooks,
  context: TaskContext,
  ending: HandlerOutcome,
): Promise<void> {
  if (onError && "error" in ending) await callHook("onError", context, () => onError(ending.error, context));
  if (afterTask) await callHook("afterTask", context, () => afterTask(context, ending));
}

/** Calls the handler inside the layers of middleware from `depth` on. */
function callWithin(
  layers: WorkerSettings["middleware"],
  depth: number,
  handler: Handler,
  args: unknown[],
  context: TaskContext,
): unknown {
  const layer = layers[depth];
  if (!layer) return handler(args, context);
  return layer(args, context, async (changed = args) => callWithin(layers, depth + 1, handler, changed, context));
}

/** Never rejects. The hooks after the handler are not awaited, so that they cannot delay recording the outcome. */
export async function invoke(
  { middleware, hooks }: WorkerSettings,
  handler: Handler,
  args: unknown[],
  context: TaskContext,
): Promise<Invoked> {
  const { beforeTask, onError, afterTask } = hooks;
  if (beforeTask) await callHook("beforeTask", context, () => beforeTask(context));
  let ending: HandlerOutcome;
  try {
    const run = (): unknown => callWithin(middleware, 0, handler, args, context);
    ending = {
      result: await (isTracing()
        ? inSpan(`carillon.task ${context.name}`, { "messaging.message.id": context.id }, context.headers, async () =>
            run(),
          )
        : run()),
    };
  } catch (error) {
    ending = { error };
  }
  return { ending, hooksDone: onError || afterTask ? callLaterHooks(hooks, context, ending) : undefined };
}

/** What must be written now that a handler has returned or thrown. `failure` is set unless the task succeeded. */
export function effectsOf(
  delivery: Delivery,
  ending: HandlerOutcome,
  now: number,
): { effects: Effects; failure?: Failure } {
  let failure: Failure;
  if ("error" in ending) {
    failure =
      ending.error instanceof RequestedFailure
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
