// One connection to RabbitMQ, which is made again whenever it breaks.
import type { Channel, ChannelModel } from "amqplib";
import { pauseAfter } from "../../base/async.js";
import { CarillonError, messageOf } from "../../base/errors.js";
import type { AmqpAddress, AmqpNode } from "./address.js";

/** A server that has blocked a connection does not answer its goodbye. */
const TIME_TO_CLOSE = 500;
const REFUSAL = /ACCESS.REFUSED|NOT.ALLOWED|NOT.FOUND|PRECONDITION.FAILED|RESOURCE.LOCKED/;
const CURES: readonly [RegExp, string][] = [
  [/ConnectionOpenOk/, "check that the virtual host exists, and that the user may use it"],
  [/self.signed certificate|unable to (?:verify|get local issuer)/, "give its authority in tls.ca"],
  [/wrong version number/, "if it does not use TLS, write amqp://"],
];

export function isNotFound(error: unknown): boolean {
  return /NOT.FOUND/.test(messageOf(error));
}

/** amqplib throws an event that has no listener. The same errors also reject the calls that they end. */
export function quieted<T extends Channel | ChannelModel>(emitter: T): T {
  (emitter as Channel).on("error", () => {});
  return emitter;
}

export class Link {
  /** Whether the last try to connect failed, or the connection has broken since. */
  isDown = false;
  /** Why the server takes no messages on this connection, while it does not. */
  blockedBy: string | undefined;
  #current: Promise<ChannelModel> | undefined;
  #socket: AbortController | undefined;
  #failures = 0;
  #retry: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    private readonly address: AmqpAddress,
    readonly timeout: number,
  ) {}

  connection(): Promise<ChannelModel> {
    if (this.#isClosed)
      return Promise.reject(new CarillonError("CLOSED", "the connection to RabbitMQ has been closed"));
    this.#current ??= this.#dial().catch((error: unknown) => {
      this.#lose();
      throw this.errorFor(error);
    });
    return this.#current;
  }

  /** Uses a channel that is closed afterwards, since a refusal closes the channel on which it happens. */
  async briefly<T>(use: (channel: Channel) => Promise<T>): Promise<T> {
    const work = async (): Promise<T> => {
      const channel = quieted(await (await this.connection()).createChannel());
      try {
        return await use(channel);
      } finally {
        await channel.close().catch(() => {});
      }
    };
    return this.inTime(work());
  }

  /** The work goes on if it takes too long, so a caller can wait for it again. */
  async inTime<T>(work: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(this.refusalWhileBlocked() ?? new Error("it gave no answer")), this.timeout);
    });
    try {
      return await Promise.race([work, late]);
    } catch (error) {
      throw this.errorFor(error);
    } finally {
      clearTimeout(timer);
    }
  }

  refusal(text: string): CarillonError {
    return new CarillonError("BROKER_REFUSED", `RabbitMQ at ${this.address.label} ${text}`);
  }

  refusalWhileBlocked(): CarillonError | undefined {
    return this.blockedBy === undefined ? undefined : this.refusal(`is blocked by an alarm: ${this.blockedBy}`);
  }

  errorFor(error: unknown): CarillonError {
    if (error instanceof CarillonError) return error;
    const cause = messageOf(error);
    const [, cure] = CURES.find(([pattern]) => pattern.test(cause)) ?? [];
    const text = cure ? `${cause}; ${cure}` : cause;
    if (REFUSAL.test(text) || /ConnectionOpenOk/.test(text)) return this.refusal(`refused: ${text}`);
    return new CarillonError("UNAVAILABLE", `RabbitMQ at ${this.address.label} is not available: ${text}`);
  }

  close(): void {
    const [current, socket] = [this.#current, this.#socket];
    this.#isClosed = true;
    clearTimeout(this.#retry);
    setTimeout(() => socket?.abort(), TIME_TO_CLOSE).unref();
    void current?.then((connection) => connection.close()).catch(() => {});
  }

  async #dial(): Promise<ChannelModel> {
    let failure: unknown;
    for (const node of this.address.nodes) {
      try {
        return await this.#connect(node);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  async #connect({ tls, vhost, ...node }: AmqpNode): Promise<ChannelModel> {
    const { connect } = await import("amqplib");
    if (this.#isClosed) throw new CarillonError("CLOSED", "the connection to RabbitMQ has been closed");
    const socket = new AbortController();
    this.#socket = socket;
    const options = {
      ...tls,
      noDelay: true,
      timeout: this.timeout,
      signal: socket.signal,
      clientProperties: { connection_name: "carillon" },
    };
    const place = { ...node, protocol: tls ? "amqps" : "amqp", vhost: encodeURIComponent(vhost) };
    const connection = quieted(await connect(place, options));
    [this.isDown, this.#failures] = [false, 0];
    connection.on("blocked", (reason) => Object.assign(this, { blockedBy: reason }));
    connection.on("unblocked", () => Object.assign(this, { blockedBy: undefined }));
    connection.on("close", () => {
      this.#lose();
      // After missed heartbeats the socket would otherwise wait for a server that is gone.
      if (!this.#isClosed) socket.abort();
    });
    return connection;
  }

  /** Callers pass over a broker that is down, so the link has to find out by itself when it is back. */
  #lose(): void {
    [this.isDown, this.blockedBy, this.#current] = [true, undefined, undefined];
    clearTimeout(this.#retry);
    if (!this.#isClosed)
      this.#retry = setTimeout(() => this.connection().catch(() => {}), pauseAfter(++this.#failures)).unref();
  }
}
