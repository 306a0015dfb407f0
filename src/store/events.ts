// Publishes events about schedules and runs, and listens for them. They use Redis's Pub/Sub, so an event can be lost.
import type { Channels } from "../redis/channels.js";
import type { Connection } from "../redis/connection.js";
import type { CarillonEvent } from "./reports.js";

type PublishedEvent = [type: CarillonEvent["type"], code: string, at: number, runId?: string, state?: string];

/** After a message has been published, further events are gathered for this many milliseconds, up to a number. */
const GATHER = { milliseconds: 25, events: 1000 };

export class Events {
  #publishedAt = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;
  #pending: PublishedEvent[] = [];
  readonly #channel: string;

  constructor(
    private readonly connection: Connection,
    private readonly channels: Channels,
    channel: string,
  ) {
    // All the databases of a server share its channels, so the name includes the database's number.
    this.#channel = `${channel}:${connection.address.db}`;
  }

  emit(...event: PublishedEvent): void {
    const count = this.#pending.push(event);
    if (count === GATHER.events) this.flush();
    if (count > 1) return;
    const wait = this.#publishedAt + GATHER.milliseconds - performance.now();
    if (wait > 0) this.#timer = setTimeout(() => this.flush(), wait);
    else setImmediate(() => this.flush());
  }

  flush(): void {
    const events = this.#pending;
    clearTimeout(this.#timer);
    if (events.length === 0) return;
    this.#pending = [];
    this.#publishedAt = performance.now();
    if (this.connection.isReady) this.connection.redis.publish(this.#channel, JSON.stringify(events)).catch(() => {});
  }

  /** `onReady` is called whenever the subscription begins. Returns a function that stops listening. */
  listen(listener: (event: CarillonEvent) => void, onReady?: () => void): () => void {
    return this.channels.listen(this.#channel, (message) => {
      if (message === undefined) onReady?.();
      for (const [type, code, at, runId, state] of parse(message)) {
        listener({ type, code, at: new Date(at), ...(runId && { runId }), ...(state && { state }) } as CarillonEvent);
      }
    });
  }
}

function parse(message: string | undefined): PublishedEvent[] {
  try {
    return (JSON.parse(message ?? "[]") as PublishedEvent[]).filter(Array.isArray);
  } catch {
    return [];
  }
}
