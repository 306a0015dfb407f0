// What stops a command that runs until it is stopped, and what must not.
import { messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { stackOf } from "../base/stack.js";
import { shorten } from "../base/text.js";

/** npm passes a terminal's Ctrl-C on to a process that has had it already. */
const ECHO = 300;

function fieldsOf(error: unknown): object {
  return { error: shorten(messageOf(error), 2000), stack: stackOf(error) };
}

/** A promise that a handler has forgotten says nothing of the other tasks, or of the scheduler beside them. */
export function logStrayRejections(log: Logger): void {
  process.on("unhandledRejection", (error) =>
    log.error(fieldsOf(error), "a promise was rejected and nobody was waiting for it; going on"),
  );
}

/** Aborted at the first signal, or at an exception that nobody catches. A second signal ends the process at once. */
export function stopSignal(log: Logger): AbortSignal {
  const stopping = new AbortController();
  let firstAt = 0;
  const onSignal = (signal: string): void => {
    if (stopping.signal.aborted) {
      if (performance.now() - firstAt > ECHO) process.exit(1);
      return;
    }
    firstAt = performance.now();
    log.info({ signal }, "stopping; a second signal stops at once");
    stopping.abort();
  };
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, onSignal);
  // Whatever threw may have been left half done, so the process stops, but in order.
  process.on("uncaughtException", (error) => {
    log.error(fieldsOf(error), "an exception was not caught; stopping");
    process.exitCode = 1;
    stopping.abort();
  });
  return stopping.signal;
}
