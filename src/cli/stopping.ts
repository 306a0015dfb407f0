// How `serve` and `worker` react to signals, uncaught exceptions and unhandled rejections.
import { messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { stackOf } from "../base/stack.js";
import { shorten } from "../base/text.js";

/** A second signal within this many milliseconds is ignored: npm forwards a Ctrl-C that the process has already had. */
const DUPLICATE_SIGNAL_WINDOW = 300;

function fieldsOf(error: unknown): object {
  return { error: shorten(messageOf(error), 2000), stack: stackOf(error) };
}

/**
 * Logs unhandled rejections and goes on. One handler's forgotten promise must not stop other tasks or the scheduler.
 */
export function logUnhandledRejections(log: Logger): void {
  process.on("unhandledRejection", (error) =>
    log.error(fieldsOf(error), "a promise was rejected and nobody was waiting for it; going on"),
  );
}

/** The result is aborted on SIGINT, SIGTERM or an uncaught exception. A second signal ends the process at once. */
export function stopSignal(log: Logger): AbortSignal {
  const stopping = new AbortController();
  let firstAt = 0;
  const onSignal = (signal: string): void => {
    if (stopping.signal.aborted) {
      if (performance.now() - firstAt > DUPLICATE_SIGNAL_WINDOW) process.exit(1);
      return;
    }
    firstAt = performance.now();
    log.info({ signal }, "stopping; a second signal stops at once");
    stopping.abort();
  };
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, onSignal);
  // The code that threw may have left work half done, so the process shuts down gracefully.
  process.on("uncaughtException", (error) => {
    log.error(fieldsOf(error), "an exception was not caught; stopping");
    process.exitCode = 1;
    stopping.abort();
  });
  return stopping.signal;
}
