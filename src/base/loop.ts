// Background work: a loop that survives failures, and a base class for services that start and stop.
import { pauseAfter, sleep } from "./async.js";
import { hasCode, messageOf } from "./errors.js";
import type { Logger } from "./logger.js";

/** Repeats `round` until the signal is aborted. After a failure it pauses, and it logs a repeated error only once. */
export async function loop(what: string, signal: AbortSignal, log: Logger, round: () => Promise<void>): Promise<void> {
  let failures = 0;
  let reported = "";
  while (!signal.aborted) {
    try {
      await round();
      failures = 0;
      reported = "";
    } catch (error) {
      if (signal.aborted) return;
      const text = messageOf(error);
      if (text !== reported)
        log[hasCode(error, "UNAVAILABLE") ? "warn" : "error"]({ error: text }, `${what} failed; trying again`);
      reported = text;
      await sleep(pauseAfter(++failures), signal);
    }
  }
}

/** A service that can be started and stopped. Calling either method twice, or `stop` first, is harmless. */
export abstract class Service {
  #current: { readonly started: Promise<void>; readonly stop: AbortController; ended: Promise<void> } | undefined;

  /** Resolves once the service is running. `ended` is the work that continues until the signal is aborted. */
  protected abstract begin(signal: AbortSignal): Promise<{ ended: Promise<unknown> }>;

  async start(): Promise<void> {
    if (this.#current?.stop.signal.aborted) await this.#current.ended;
    if (!this.#current) {
      const stop = new AbortController();
      const begun = this.begin(stop.signal);
      const forget = (): void => {
        this.#current = undefined;
      };
      const ended = begun.then(({ ended }) => ended).then(forget, forget);
      this.#current = { started: begun.then(() => {}), stop, ended };
    }
    return this.#current.started;
  }

  async stop(): Promise<void> {
    this.#current?.stop.abort();
    await this.#current?.ended;
  }
}
