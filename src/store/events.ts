// Tells whoever listens what has happened. Like every publish, an event can be lost.
import type { Channels } from "../redis/channels.js";
import type { Connection } from "../redis/connection.js";
import type { CarillonEvent } from "./reports.js";

type Sent = [type: CarillonEvent["type"], code: string, at: number, runId?: string, state?: string];

export class Events {
  #pending: Sent[] = [];
  readonly #channel: string;

  constructor(
    private readonly connection: Connection,
    private readonly channels: Channels,
    channel: string,
  ) {
    // Channels know nothing of databases.
    this.#channel = `${channel}:${connection.address.db}`;
  }

  emit(...event: Sent): void {
    if (this.#pending.push(event) === 1) setImmediate(() => this.flush());
  }

  flush(): void {
    const events = this.#pending;
    this.#pending = [];
    if (events.length > 0 && this.connection.isReady)
      this.connection.redis.publish(this.#channel, JSON.stringify(events)).catch(() => {});
  }

  /** `onReady` is called whenever the subscription begins. Returns a function that ends the listening. */
  listen(listener: (event: CarillonEvent) => void, onReady?: () => void): () => void {
    return this.channels.listen(this.#channel, (message) => {
      if (message === undefined) onReady?.();
      for (const [type, code, at, runId, state] of parse(message)) {
        listener({ type, code, at: new Date(at), ...(runId && { runId }), ...(state && { state }) } as CarillonEvent);
      }
    });
  }
}

function parse(message: string | undefined): Sent[] {
  try {
    return (JSON.parse(message ?? "[]") as Sent[]).filter(Array.isArray);
  } catch {
    return [];
  }
}
