// RabbitMQ as a broker. Carillon never declares a workers' queue, since their own declaration may carry arguments that
// another would have to match.
import type { ChannelModel } from "amqplib";
import { quote } from "../../base/errors.js";
import { digest } from "../../base/ids.js";
import { isLongerThan } from "../../base/text.js";
import { protocolOf } from "../../protocols/index.js";
import type { AmqpLayout } from "../../protocols/protocol.js";
import type { Route } from "../../protocols/route.js";
import { taskIdOf } from "../../protocols/tokens.js";
import type {
  Attempt,
  Broker,
  BrokerContext,
  BrokerKind,
  Check,
  Inbox,
  InboxReader,
  QueueLook,
  Shipment,
} from "../broker.js";
import type { AmqpAddress } from "./address.js";
import { AmqpInbox } from "./inbox.js";
import { isNotFound, Link } from "./link.js";
import { Revoker } from "./revoker.js";
import { Sender } from "./sender.js";

/** A quorum queue outlives the loss of a node. RabbitMQ 4 would drop a receipt after 20 readers had died with it. */
const INBOX_ARGUMENTS = { "x-queue-type": "quorum", "x-delivery-limit": 1_000_000 };

/** A message is usually sent within this many milliseconds of its commit. */
const SINCE_COMMIT = 1000;

class AmqpBroker implements Broker {
  readonly label: string;
  readonly sendsOnce = false;
  readonly queues = {
    count: async ({ queue }: Route): Promise<number> => (await this.#lookAt(queue))?.messageCount ?? 0,
    look: async ({ queue }: Route): Promise<QueueLook> => {
      const { messageCount = 0, consumerCount = 0 } = (await this.#lookAt(queue)) ?? {};
      return { depth: messageCount, isRead: consumerCount > 0 };
    },
    unattendedFor: ({ queue }: Route): Promise<number> => this.#unattendedFor(queue, 0),
  };
  readonly revoke?: (attempts: readonly Attempt[]) => Promise<void>;
  /** An alarm blocks a connection that has published. Receipts come on another, so that the queues can still drain. */
  readonly #publishing: Link;
  readonly #reading: Link;
  readonly #layout: AmqpLayout;
  readonly #sender: Sender;
  readonly #revoker: Revoker | undefined;
  /** The inboxes that have been prepared, for as long as the connection lasts. */
  readonly #prepared = new WeakMap<ChannelModel, Set<string>>();
  /** When each queue was last seen with a worker, by `performance.now()`. */
  readonly #attendedAt = new Map<string, number>();

  constructor(
    private readonly address: AmqpAddress,
    { store, timeout }: BrokerContext,
  ) {
    this.label = `RabbitMQ at ${address.label}`;
    this.#publishing = new Link(address, timeout);
    this.#reading = new Link(address, timeout);
    this.#layout = protocolOf(address.route.protocol).onAmqp as AmqpLayout;
    this.#sender = new Sender(this.#publishing, this.#layout, (name) => this.#declareInbox(name));
    const { revocation } = this.#layout;
    const revoker = revocation && new Revoker(address, this.#publishing, store, revocation);
    this.#revoker = revoker;
    if (revoker)
      this.revoke = (attempts) => revoker.revoke(attempts.map(({ runId, step }) => taskIdOf(runId, step.index)));
  }

  get isDown(): boolean {
    return this.#publishing.isDown || this.#reading.isDown;
  }

  async connect(): Promise<void> {
    await Promise.all([this.#publishing.connection(), this.#reading.connection()]);
  }

  async send(shipment: Shipment): Promise<void> {
    // A receipt for which there is no queue is dropped, so the inbox comes first.
    const connection = await this.#reading.connection();
    const prepared = this.#prepared.get(connection) ?? new Set();
    if (!prepared.has(shipment.replyTo)) await this.#prepareInbox(shipment.replyTo);
    this.#prepared.set(connection, prepared.add(shipment.replyTo));
    // A worker that takes an expiring message and then begins to stop is not a consumer, but may still be running it. So
    // the consumers are counted before such a message is sent. An argument with the header's name only costs one more count.
    if (shipment.entries.some(({ message }) => message.includes('"carillon_expires"')))
      await this.#unattendedFor(shipment.destination, SINCE_COMMIT);
    await this.#sender.send(shipment);
  }

  openInbox({ address: name }: Inbox): InboxReader {
    const reader = new AmqpInbox(this.#reading, name, this.#layout, () => this.#prepareInbox(name));
    // Only the leader reads an inbox, so this is also when new workers are answered.
    const closed = new AbortController();
    void this.#revoker?.keepAnswering(closed.signal);
    return {
      read: () => reader.read(),
      acknowledge: (read, count) => reader.acknowledge(read, count),
      wait: () => reader.wait(),
      close() {
        closed.abort();
        reader.close();
      },
    };
  }

  async findObstacles(queues: readonly string[]): Promise<(string | undefined)[]> {
    const obstacles: (string | undefined)[] = [];
    for (const queue of queues)
      obstacles.push(
        (await this.#lookAt(queue))
          ? undefined
          : `there is no queue named ${quote(queue)}; start a worker, which declares it`,
      );
    return obstacles;
  }

  async examine({ queue }: Route): Promise<Check[]> {
    const checks: Check[] = [];
    const found = await this.#lookAt(queue);
    if (!found)
      checks.push([
        "warning",
        `${this.label} has no queue named ${quote(queue)}; its steps wait until a worker declares it`,
      ]);
    else if (found.consumerCount + found.messageCount === 0)
      checks.push(["warning", `no worker reads ${quote(queue)}; start one, or check the queue's name`]);
    if (this.address.nodes.some(({ tls }) => tls?.rejectUnauthorized === false))
      checks.push(["warning", `tls.verify is false, so another server could pose as ${this.label}`]);
    return checks;
  }

  close(): void {
    this.#publishing.close();
    this.#reading.close();
  }

  /** `assumed` is the answer at the first look, if that finds no worker. */
  async #unattendedFor(queue: string, assumed: number): Promise<number> {
    const isAttended = ((await this.#lookAt(queue))?.consumerCount ?? 0) > 0;
    const now = performance.now();
    const at = isAttended ? now : (this.#attendedAt.get(queue) ?? now - assumed);
    this.#attendedAt.set(queue, at);
    return now - at;
  }

  /** Undefined if there is no such queue. */
  #lookAt(queue: string): Promise<{ messageCount: number; consumerCount: number } | undefined> {
    return this.#reading
      .briefly((channel) => channel.checkQueue(queue))
      .catch((error: unknown) => (isNotFound(error) ? undefined : Promise.reject(error)));
  }

  /** Resolves to whether the inbox exists. */
  async #prepareInbox(name: string): Promise<boolean> {
    const { topicExchange } = this.address;
    if (this.#layout.usesOwnExchange && topicExchange === undefined) return (await this.#lookAt(name)) !== undefined;
    await this.#declareInbox(name);
    if (topicExchange !== undefined)
      await this.#reading.briefly((channel) => channel.bindQueue(name, topicExchange, name));
    return true;
  }

  /** An inbox that exists is left as it is, so an operator may declare it with other arguments. */
  async #declareInbox(name: string): Promise<void> {
    if (await this.#lookAt(name)) return;
    const { workersQueueArguments = INBOX_ARGUMENTS } = this.address;
    await this.#reading.briefly((channel) => channel.assertQueue(name, { arguments: workersQueueArguments }));
  }
}

export const AMQP_KIND: BrokerKind = {
  destinationOf: ({ queue }) => queue,
  // A name may have 255 bytes, and as a topic's binding it must have no dot or wildcard.
  replyTo: (_, wanted) =>
    isLongerThan(wanted, 255) || /[.*#]/.test(wanted) ? `carillon:receipts:${digest(wanted)}` : wanted,
  inboxAt: (_, replyTo) => replyTo,
  open: (address, context) => new AmqpBroker(address as AmqpAddress, context),
};
