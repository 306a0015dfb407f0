// Redis as a broker, with all the optional abilities. Each destination and each inbox is the key of a list.
import { chunks } from "../../base/lists.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { taskIdOf } from "../../protocols/tokens.js";
import type { Address } from "../../redis/address.js";
import type { Connection } from "../../redis/connection.js";
import { ignoreForbidden } from "../../redis/errors.js";
import { shareSlot } from "../../redis/slots.js";
import type {
  Attempt,
  Broker,
  BrokerContext,
  BrokerKind,
  Check,
  CommitAccess,
  Inbox,
  InboxReader,
  ParkedTasks,
  QueueInspection,
  Shipment,
  Withdrawal,
} from "../broker.js";
import type { NodeWorkers } from "../node-workers.js";
import { examineQueue } from "./examine.js";
import { oldestEndOf, RedisInbox } from "./inbox.js";
import { RedisConsumer } from "./node-workers/consumer.js";
import { RedisDeadLetters } from "./node-workers/dead-letters.js";
import { describeWorkers, readHoldings } from "./node-workers/holders.js";
import { setPaused } from "./node-workers/pause.js";
import { RedisParkedTasks } from "./parked/parked-tasks.js";
import { countMessages, findObstacles, lookAtQueue, peekMessages } from "./queues.js";
import { pushShipment } from "./send.js";
import { RedisWithdrawal } from "./withdrawal/withdrawal.js";

export const REDIS_KIND: BrokerKind = {
  destinationOf: (route, task) => protocolOf(route.protocol).onRedis.listOf(route, task),
  replyTo: (route, wanted) => protocolOf(route.protocol).onRedis.receiptListName?.(route, wanted) ?? wanted,
  // A worker that has a key prefix adds it to the name of every list that it pushes to.
  inboxAt: ({ keyPrefix = "" }, replyTo) => keyPrefix + replyTo,
  open: (address, context) => new RedisBroker(address as Address, context),
};

/** A script can only write keys of one hash slot. A queue is never in the shard's slot, but an inbox usually is. */
function commitAccessTo(connection: Connection): CommitAccess {
  return {
    pushCommand: (route) => (connection.hasSlots ? undefined : protocolOf(route.protocol).onRedis.push),
    oldestEnd: (inbox, key) => (connection.hasSlots && !shareSlot(inbox.address, key) ? undefined : oldestEndOf(inbox)),
  };
}

class RedisBroker implements Broker {
  readonly label: string;
  readonly sendsOnce = true;
  readonly commitAccess: CommitAccess | undefined;
  readonly withdrawal: Withdrawal;
  readonly queues: QueueInspection;
  readonly nodeWorkers: NodeWorkers;
  readonly parkedTasks: ParkedTasks;
  private readonly connection: Connection;

  constructor(
    address: Address,
    private readonly context: BrokerContext,
  ) {
    const connection = context.connections.get(address);
    this.connection = connection;
    this.label = `Redis at ${connection.address.label}`;
    this.commitAccess = address === context.store.address ? commitAccessTo(connection) : undefined;
    this.withdrawal = new RedisWithdrawal(connection, context);
    this.parkedTasks = new RedisParkedTasks(connection, context);
    this.queues = {
      count: (route) => countMessages(connection, route),
      look: (route) => lookAtQueue(connection, route),
      peek: (route, limit) => peekMessages(connection, route, limit),
    };
    this.nodeWorkers = {
      consume: (route, worker) => new RedisConsumer(connection, route, worker, context),
      deadLetters: (route) => new RedisDeadLetters(connection, route),
      holdings: (route) => readHoldings(connection, route),
      setPaused: (route, isPaused) => setPaused(connection, route, isPaused),
      describe: (route) => describeWorkers(connection, route),
    };
  }

  get isDown(): boolean {
    return this.connection.isDown;
  }

  connect(): Promise<void> {
    return this.connection.once(async () => {});
  }

  send(shipment: Shipment): Promise<void> {
    return pushShipment(this.connection, shipment, this.context.store.address);
  }

  openInbox(inbox: Inbox): InboxReader {
    return new RedisInbox(this.connection, inbox);
  }

  findObstacles(lists: readonly string[]): Promise<(string | undefined)[]> {
    return findObstacles(this.connection, lists);
  }

  examine(route: Route): Promise<Check[]> {
    return examineQueue(this.connection, route);
  }

  async revoke(attempts: readonly Attempt[]): Promise<void> {
    const { connection } = this;
    for (const part of chunks(attempts, 1000)) {
      const { protocol, route } = (part[0] as Attempt).step;
      const ids = new Set(part.map(({ runId, step }) => taskIdOf(runId, step.index)));
      const { channels = [], message = "" } =
        protocol.onRedis.revocation?.(route, connection.address.db, [...ids]) ?? {};
      for (const channel of channels)
        await connection.repeatable((redis) => redis.publish(channel, message)).catch(ignoreForbidden);
    }
  }
}
