import type { Connection } from "./connection.js";

type Listener = (message: string | undefined) => void;

/**
 * Publishes are hints: they can be lost, so whoever listens also looks for itself from time to time.
 * A listener is called without a message whenever its subscription begins, since it may have missed some.
 */
export class Channels {
  readonly #listeners = new Map<string, Set<Listener>>();
  #connection: Connection | undefined;
  #pulse: NodeJS.Timeout | undefined;

  constructor(private readonly parent: Connection) {}

  /** Returns a function that ends the listening. */
  listen(channel: string, listener: Listener): () => void {
    const isNew = !this.#listeners.has(channel);
    const listeners = this.#listeners.get(channel) ?? new Set();
    this.#listeners.set(channel, listeners.add(listener));
    this.#connection ??= this.#connect();
    if (isNew && this.#connection.isReady) this.#subscribe(channel);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.#listeners.delete(channel);
      this.#connection?.redis.unsubscribe(channel).catch(() => {});
    };
  }

  close(): void {
    clearInterval(this.#pulse);
    this.#connection?.close();
  }

  #connect(): Connection {
    const connection = this.parent.twin();
    connection.redis.on("message", (channel: string, message: string) => this.#tell(channel, message));
    connection.redis.on("ready", () => {
      for (const channel of this.#listeners.keys()) this.#subscribe(channel);
    });
    // A subscriber sends nothing, so without this it would never notice a link that has gone silent.
    this.#pulse = setInterval(() => connection.redis.ping().catch(() => {}), connection.options.timeout);
    return connection;
  }

  #subscribe(channel: string): void {
    this.#connection?.redis.subscribe(channel).then(
      () => this.#tell(channel, undefined),
      () => {},
    );
  }

  #tell(channel: string, message: string | undefined): void {
    for (const listener of this.#listeners.get(channel) ?? []) listener(message);
  }
}
