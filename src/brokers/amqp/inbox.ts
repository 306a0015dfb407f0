// Reads receipts from a queue. RabbitMQ gives those that were not acknowledged to the next reader.
import type { Channel, Message } from "amqplib";
import { Alarm } from "../../base/async.js";
import { MIB } from "../../base/limits.js";
import type { AmqpLayout, AmqpMessage } from "../../protocols/protocol.js";
import { type InboxReader, RECEIPTS_AT_A_TIME, type WaitingReceipts } from "../broker.js";
import { type Link, quieted } from "./link.js";

const MOST_BYTES = 2 * MIB;
const LONGEST_WAIT = 1000;

export function amqpMessageOf({ content, properties }: Message): AmqpMessage {
  return { body: content, headers: properties.headers ?? {}, contentType: properties.contentType };
}

export class AmqpInbox implements InboxReader {
  readonly #alarm = new Alarm();
  /** What has been delivered and not acknowledged, oldest first. */
  #held: { readonly message: Message; readonly text: string }[] = [];
  #removed = 0;
  #channel: Channel | undefined;
  #opening: Promise<Channel | undefined> | undefined;
  #isClosed = false;

  constructor(
    private readonly link: Link,
    private readonly queue: string,
    private readonly layout: AmqpLayout,
    /** Declares the queue if that is Carillon's part, and resolves to whether it exists. */
    private readonly prepare: () => Promise<boolean>,
  ) {}

  async read(): Promise<WaitingReceipts> {
    const channel = await this.#open();
    // The server answers after the deliveries that it has begun, so every receipt is either held by then or counted.
    const ready = channel ? (await this.link.inTime(channel.checkQueue(this.queue))).messageCount : 0;
    if (ready > 0 && this.#held.length === 0) await this.link.inTime(this.#arrival(channel as Channel));
    const texts: string[] = [];
    let bytes = 0;
    for (const { text } of this.#held) {
      if (texts.length === RECEIPTS_AT_A_TIME || bytes > MOST_BYTES) break;
      texts.push(text);
      bytes += text.length;
    }
    return { removed: this.#removed, length: this.#held.length + ready, texts };
  }

  async acknowledge({ removed }: WaitingReceipts, count: number): Promise<void> {
    if (removed !== this.#removed) return;
    const last = this.#held.splice(0, count).at(-1);
    this.#removed += count;
    try {
      if (last) this.#channel?.ack(last.message, true);
    } catch {
      // The channel is closing, so these receipts come again. A repeated receipt changes nothing.
    }
  }

  async wait(): Promise<boolean> {
    await this.#open();
    if (this.#held.length === 0) await this.#alarm.sleep(LONGEST_WAIT);
    return this.#held.length > 0;
  }

  close(): void {
    this.#isClosed = true;
    this.#alarm.ring();
    void this.#opening?.then((channel) => channel?.close()).catch(() => {});
  }

  /** Resolves when a receipt is held, or when another reader has taken all that waited. */
  async #arrival(channel: Channel): Promise<void> {
    while (this.#held.length === 0 && (await channel.checkQueue(this.queue)).messageCount > 0);
  }

  /** Undefined while the queue does not exist. */
  #open(): Promise<Channel | undefined> {
    if (this.#isClosed) return Promise.resolve(undefined);
    this.#opening ??= this.#subscribe().finally(() => {
      if (!this.#channel) this.#opening = undefined;
    });
    return this.link.inTime(this.#opening);
  }

  async #subscribe(): Promise<Channel | undefined> {
    if (!(await this.prepare())) return undefined;
    const channel = quieted(await (await this.link.connection()).createChannel());
    channel.on("close", () => {
      // The count moves on, so that an acknowledgement of what this channel delivered is not applied to the next one's.
      this.#removed += this.#held.length;
      [this.#held, this.#channel, this.#opening] = [[], undefined, undefined];
      this.#alarm.ring();
    });
    await channel.prefetch(2 * RECEIPTS_AT_A_TIME);
    await channel.consume(this.queue, (message) => {
      // There is no message if the queue has been deleted. The next read then prepares it again.
      if (!message) return void channel.close().catch(() => {});
      this.#held.push({ message, text: this.layout.fromWire(amqpMessageOf(message)) });
      this.#alarm.ring();
    });
    this.#channel = channel;
    return channel;
  }
}
