// Amazon SQS as a broker. Carillon never creates a workers' queue, and can neither take a message back nor revoke it.
import { protocolOf } from "../../protocols/index.js";
import type { SqsLayout } from "../../protocols/protocol.js";
import type { Route } from "../../protocols/route.js";
import type { Broker, BrokerContext, BrokerKind, Check, Inbox, InboxReader, QueueLook, Shipment } from "../broker.js";
import type { SqsAddress } from "./address.js";
import { SqsApi } from "./api.js";
import { SqsInbox } from "./inbox.js";
import { madeUpInbox } from "./names.js";
import { Queues } from "./queues.js";
import { Sender } from "./sender.js";

class SqsBroker implements Broker {
  readonly label: string;
  readonly sendsOnce = false;
  readonly queues = {
    count: async ({ queue }: Route): Promise<number> => (await this.#queues.lookAt(queue))?.depth ?? 0,
    // SQS shows no workers, but it counts the messages that they hold.
    look: async ({ queue }: Route): Promise<QueueLook> => {
      const { depth = 0, held = 0 } = (await this.#queues.lookAt(queue)) ?? {};
      return { depth, isRead: held > 0 || undefined };
    },
  };
  readonly #api: SqsApi;
  readonly #layout: SqsLayout;
  readonly #queues: Queues;
  readonly #sender: Sender;

  constructor(
    private readonly address: SqsAddress,
    { timeout }: BrokerContext,
  ) {
    this.#api = new SqsApi(address, timeout, () => this.connect());
    this.label = this.#api.label;
    this.#layout = protocolOf(address.route.protocol).onSqs as SqsLayout;
    this.#queues = new Queues(this.#api, address, this.#layout);
    this.#sender = new Sender(this.#api, this.#queues, this.#layout);
  }

  get isDown(): boolean {
    return this.#api.isDown || this.#sender.isFailing;
  }

  /** There is no connection to keep, so SQS is asked only while it is down. A refusal to describe a queue is an answer too. */
  async connect(): Promise<void> {
    await this.#api.client();
    if (!this.#api.isDown) return;
    await this.#queues
      .lookAt(this.address.route.queue)
      .catch((error: unknown) => this.#api.isDown && Promise.reject(error));
  }

  send(shipment: Shipment): Promise<void> {
    return this.#sender.send(shipment);
  }

  openInbox({ address }: Inbox): InboxReader {
    return new SqsInbox(this.#api, this.#queues, this.#queues.inboxFor(address), this.#layout);
  }

  async findObstacles(queues: readonly string[]): Promise<(string | undefined)[]> {
    const obstacleOf = async (queue: string): Promise<string | undefined> =>
      (await this.#queues.lookAt(queue)) ? undefined : `there is ${this.#queues.absenceOf(queue)}`;
    return Promise.all(queues.map(obstacleOf));
  }

  async examine({ queue }: Route): Promise<Check[]> {
    return (await this.#queues.lookAt(queue))
      ? []
      : [["warning", `${this.label} has ${this.#queues.absenceOf(queue)}`]];
  }

  close(): void {
    this.#api.close();
  }
}

export const SQS_KIND: BrokerKind = {
  destinationOf: ({ queue }) => queue,
  replyTo: (_, wanted, shardIndex) => madeUpInbox(wanted, shardIndex),
  inboxAt: (_, replyTo) => replyTo,
  open: (address, context) => new SqsBroker(address as SqsAddress, context),
};
