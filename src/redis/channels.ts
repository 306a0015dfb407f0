// Pub/Sub subscriptions, which share one connection and are renewed after a reconnect.
import type { Connection } from "./connection.js";

type Listener = (message: string | undefined) => void;

/**
 * A published message can be lost, so it is only a hint, and every listener must also poll from time to time. A
 * listener is called without a message whenever its subscription begins, since it may have missed messages.
 */
export class Channels {
  readonly #listeners = new Map<string, Set<Listener>>();
  #connection: Connection | undefined;
  #pulse: NodeJS.Timeout | undefined;
  readonly #subscribed = new Set<string>();

  constructor(private readonly parent: Connection) {}

  /** Returns a function that stops listening. */
  listen(channel: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(channel) ?? new Set();
    this.#listeners.set(channel, listeners.add(listener));
    this.#connection ??= this.#connect();
    if (this.#connection.isReady) this.#subscribe(channel, [listener]);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.#listeners.delete(channel);
      this.#subscribed.delete(channel);
      this.#connection?.redis.unsubscribe(channel).catch(() => {});
    };
  }

  isSubscribed(channel: string): boolean {
    return this.#connection?.isReady === true && this.#subscribed.has(channel);
  }

  close(): void {
    clearInterval(this.#pulse);
    this.#connection?.close();
  }

  #connect(): Connection {
    const connection = this.parent.duplicate();
    connection.redis.on("message", (channel: string, message: string) => this.#tell(channel, message));
    connection.redis.on("ready", () => {
      this.#subscribed.clear();
      for (const [channel, listeners] of this.#listeners) this.#subscribe(channel, listeners);
    });
    // A subscriber sends nothing, so it would never notice a dead link unless it subscribed again periodically. On a
    // Cluster, this also restores the subscriptions after the subscriber has moved to another node.
    const renew = (): unknown =>
      this.#listeners.size > 0 && connection.redis.subscribe(...this.#listeners.keys()).catch(() => {});
    this.#pulse = setInterval(renew, connection.options.timeout);
    return connection;
  }

  #subscribe(channel: string, listeners: Iterable<Listener>): void {
    this.#connection?.redis.subscribe(channel).then(
      () => {
        if (this.#listeners.has(channel)) this.#subscribed.add(channel);
        for (const listener of listeners) if (this.#listeners.get(channel)?.has(listener)) listener(undefined);
      },
      () => {},
    );
  }

  #tell(channel: string, message: string): void {
    for (const listener of this.#listeners.get(channel) ?? []) listener(message);
  }
}
