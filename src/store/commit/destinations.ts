// Sorts a commit's messages by the list or outbox that each goes to, and notes what is then in use.
import type { Inbox } from "../../brokers/broker.js";
import type { Route } from "../../protocols/route.js";
import { outboxKey } from "../keys.js";
import { encodeOutbox, type Outbox } from "../outbox/outbox.js";
import { inboxName, inboxOf } from "../runs/inboxes.js";
import type { Shard } from "../shard.js";
import type { ItemOf } from "./arguments.js";
import type { Push } from "./run-writes.js";

interface Queue {
  readonly key: string;
  readonly command: string | undefined;
  readonly messages: string[];
  /** For each message, the position of the commit's item that it belongs to. */
  readonly items: number[];
}

export class Destinations {
  /** The inboxes in which the receipts for the messages will arrive. */
  readonly inboxes = new Map<string, Inbox>();
  /** By key. */
  readonly outboxes = new Map<string, Outbox>();
  /** The route of each list or outbox. */
  readonly routes: Route[] = [];
  readonly members: ItemOf<"members">[] = [];
  readonly #queues = new Map<string, Queue>();

  constructor(private readonly shard: Shard) {}

  /** The keys of the lists that the commit pushes to itself. */
  get lists(): string[] {
    return [...this.#queues.keys()].filter((key) => !this.outboxes.has(key));
  }

  add(push: Push, item: number): void {
    const { destination, command, step, message } = push;
    const key = command ? destination : outboxKey(this.shard.keys, step.route, destination);
    const queue = this.#queues.get(key) ?? this.#addQueue(key, push);
    queue.messages.push(message);
    queue.items.push(item);
  }

  queuesWithout(refused: ReadonlySet<number>): ItemOf<"queues">[] {
    return [...this.#queues.values()].map((queue) =>
      refused.size === 0
        ? queue
        : { ...queue, messages: queue.messages.filter((_, index) => !refused.has(queue.items[index] as number)) },
    );
  }

  #addQueue(key: string, { destination, command, step: { route, target } }: Push): Queue {
    const { keys } = this.shard;
    const inbox = inboxOf(this.shard, route);
    if (!this.inboxes.has(inboxName(inbox))) this.members.push({ set: keys.inboxes, member: inboxName(inbox) });
    this.routes.push(route);
    this.inboxes.set(inboxName(inbox), inbox);
    this.members.push({ set: keys.queues, member: JSON.stringify([target, route]) });
    if (!command) {
      this.outboxes.set(key, { route, destination });
      this.members.push({ set: keys.outboxes, member: encodeOutbox({ route, destination }) });
    }
    const queue = { key, command, messages: [], items: [] };
    this.#queues.set(key, queue);
    return queue;
  }
}
