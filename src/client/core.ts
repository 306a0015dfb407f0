// The settings and connections behind a `Carillon`. The HTTP server has a `Carillon` for each of its tokens, and all of
// them share one core.
import { hostname, userInfo } from "node:os";
import { Alarm, LONGEST_TIMER } from "../base/async.js";
import { invalid } from "../base/errors.js";
import { defaultLogger, type Logger, safeLogger } from "../base/logger.js";
import type { Settings } from "../config/settings.js";
import { protocolOf } from "../protocols/index.js";
import type { Address } from "../redis/address.js";
import { Store } from "../store/store.js";
import { DEFAULT_TARGET, targetText } from "../workflow/definition.js";
import { Results } from "./runs/results.js";

/** Who makes the changes of this process, as `user@host`. */
export function localUser(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // A container may run under a number that has no name.
    return `${process.env.USER || process.getuid?.()}@${hostname()}`;
  }
}

export class Core {
  readonly results: Results;
  /** Where this process serves the dashboard, if it does. Alerts link there unless `http.url` is set. */
  ownDashboard: string | undefined;
  #writes = 0;
  readonly #writesEnded = new Alarm();

  private constructor(
    readonly store: Store,
    readonly settings: Settings & { readonly broker: Address },
    readonly log: Logger,
  ) {
    this.results = new Results(store);
  }

  static async open(settings: Settings): Promise<Core> {
    const { broker, redisTimeout, ignored } = settings;
    const missing = settings.remotes.has(DEFAULT_TARGET) ? "store" : "broker";
    if (!broker) throw invalid(missing, "is required; give a URL such as redis://localhost:6379");
    const log = safeLogger(settings.logger ?? defaultLogger);
    if (ignored.length > 0) log.info({ keys: ignored }, "these settings have no effect on Carillon");
    const unread = [...settings.backends].filter(
      ([name, address]) => !address && protocolOf(settings.targets.get(name)?.protocol ?? "").states,
    );
    if (unread.length > 0)
      log.info(
        { targets: unread.map(([name]) => targetText(name)) },
        "no result backend in a Redis is named, so the workers' own clients do not see cancels and timeouts, and on Celery a failure has no text",
      );
    const store = await Store.open({ ...settings, broker, timeout: redisTimeout, log });
    return new Core(store, { ...settings, broker }, log);
  }

  /** Lets `close` wait for a write. */
  async write<T>(write: Promise<T>): Promise<T> {
    this.#writes++;
    try {
      return await write;
    } finally {
      if (--this.#writes === 0) this.#writesEnded.ring();
    }
  }

  async close(): Promise<void> {
    while (this.#writes > 0) await this.#writesEnded.sleep(LONGEST_TIMER);
    this.store.close();
    this.results.wakeAll();
  }
}
