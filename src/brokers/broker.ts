// The interface of a broker, which moves messages to workers and receipts back. Further abilities are optional members.
// Callers check for an ability, and never for a kind of broker. test/brokers/conformance.js tests this contract.
//
// A call rejects with `UNAVAILABLE` if trying again may help; the call may or may not have taken effect. If the broker
// has refused the call and would do so again, it rejects with an error that `isBrokerRefusal` recognises.
import { type CarillonError, hasCode } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { Payload } from "../protocols/protocol.js";
import type { Route } from "../protocols/route.js";
import { tokenText } from "../protocols/tokens.js";
import type { Address } from "../redis/address.js";
import type { Channels } from "../redis/channels.js";
import type { Connection } from "../redis/connection.js";
import type { ConnectionPool } from "../redis/connection-pool.js";
import type { RoutedStep } from "../workflow/plan.js";
import type { GoKeys } from "./go-keys.js";
import type { NodeWorkers } from "./node-workers.js";

/** One hand-over of a step. */
export interface Attempt {
  readonly runId: string;
  readonly step: RoutedStep;
  /** The attempt's number, counted from 1. */
  readonly attempt: number;
}

/** The text that names an attempt in its message and in its receipt. */
export function tokenOf({ runId, step, attempt }: Attempt): string {
  return tokenText({ runId, step: step.index, attempt });
}

export function isBrokerRefusal(error: unknown): error is CarillonError {
  return hasCode(error, "REDIS_REFUSED") || hasCode(error, "BROKER_REFUSED");
}

/** A page of one outbox. */
export interface Shipment {
  /** The outbox's name, which no other outbox of the store has. */
  readonly outbox: string;
  readonly route: Route;
  /** The result of `BrokerKind.destinationOf` for these messages. */
  readonly destination: string;
  /** Where the messages tell workers to send their receipts. */
  readonly replyTo: string;
  /** The store's clock, by which messages expire. Default: this machine's. */
  readonly clock?: { readonly now: number };
  /** Oldest first. Within one `epoch`, ids rise as those of a Redis stream do, so a broker can recognise a repeat. */
  readonly entries: readonly { readonly id: string; readonly epoch: string; readonly message: string }[];
}

/** The place where the workers of one family of protocols send their receipts for one shard. */
export interface Inbox {
  readonly family: string;
  /** The result of `BrokerKind.inboxAt`. */
  readonly address: string;
  /** The target whose broker holds the inbox, if that broker is not the store's own Redis. */
  readonly remote?: string | undefined;
}

/** The most receipts that one read returns. A commit that ends this many runs occupies Redis for about 5 ms. */
export const RECEIPTS_AT_A_TIME = 150;

export interface WaitingReceipts {
  /** How many receipts had been acknowledged before these. The count may start from when the reader was opened. */
  readonly removed: number;
  /** How many receipts are waiting, including these. The leader reads that many before it lets a step time out. */
  readonly length: number;
  /** Oldest first if the broker keeps an order, and bounded in number and in bytes. */
  readonly texts: string[];
}

export interface InboxReader {
  /** The oldest receipts. They stay in the inbox, also for the next reader, until they are acknowledged. */
  read(): Promise<WaitingReceipts>;
  /** Removes the first `count` receipts of `read`. Repeating the call removes nothing more. */
  acknowledge(read: WaitingReceipts, count: number): Promise<void>;
  /** Resolves to true once a receipt is waiting, or to false after about a second without one. */
  wait(): Promise<boolean>;
  /**
   * For a broker on which `read` cannot count every receipt that waits. `read` is then sure to count only the receipts that
   * arrived at least this many milliseconds ago. Undefined while the reader cannot say, as after a failure.
   */
  lag?(): number | undefined;
  close(): void;
}

/** The ability of a broker in the store's own database, where one script can write to both the store and the queues. */
export interface CommitAccess {
  /** The command with which the commit can push to the route's destinations, or undefined if it cannot reach them. */
  pushCommand(route: Route): string | undefined;
  /** Which end of the inbox has the oldest receipt, or undefined if a script on `key` cannot reach the inbox. */
  oldestEnd(inbox: Inbox, key: string): "LEFT" | "RIGHT" | undefined;
}

/**
 * Where the message of a called-off attempt is.
 * - `taken back`: it has been removed, and will not run.
 * - `dropped`: a Node worker had it, and has stopped its handler.
 * - `held`: a worker has it, or the broker cannot tell.
 * - `finished`: it is neither on the queue nor with a worker. Only `Withdrawer` can tell, and only on some protocols.
 * - `out of reach`: this process's settings do not name its broker. For an expired attempt, it may also mean that the
 *   broker could not be asked, or that the message may still be on its way to the queue.
 */
export type Whereabouts = "taken back" | "dropped" | "held" | "finished" | "out of reach";

export function mayRun(place: Whereabouts | undefined): boolean {
  return place !== "taken back" && place !== "dropped" && place !== "finished";
}

/**
 * The ability to take messages back. Attempts are marked first, and from then on the broker drops their messages
 * wherever it finds them, including in a shipment. All the attempts in one call must belong to the same queue.
 */
export interface Withdrawal {
  /** Marks every attempt of these runs on the route's queue, including attempts that have not been sent yet. */
  markRuns(route: Route, runIds: readonly string[]): Promise<void>;
  /** Marks these attempts, and the earlier attempts of their steps. */
  markAttempts(attempts: readonly Attempt[]): Promise<void>;
  /** Undoes `markAttempts` for these attempts, and reports where each was when its mark went. */
  unmarkAttempts(attempts: readonly Attempt[]): Promise<Map<Attempt, Whereabouts>>;
  /**
   * Removes the messages of marked attempts, and reports where each was. A repeated call still reports the removed
   * messages as taken back.
   */
  takeBack(attempts: readonly Attempt[]): Promise<Map<Attempt, Whereabouts>>;
  /**
   * Like `takeBack`, but it first waits a moment for the messages of the attempts in `circling`. Workers may be passing
   * those among each other so quickly that they never wait on the queue.
   */
  intercept(attempts: readonly Attempt[], circling: readonly Attempt[]): Promise<Map<Attempt, Whereabouts>>;
  /** Removes marked messages from the front of the attempt's queue. This is cheap, however long the queue is. */
  sweepFront(attempt: Attempt): Promise<void>;
  /** Marks normally last for minutes. With `isHeld` they last for days, since a worker may put the attempt back. */
  keepMarks(attempts: readonly Attempt[], isHeld: boolean): Promise<void>;
  /**
   * Counts the shipment's marked entries as taken back, and resolves to their ids. It sends nothing, so it also works
   * for a destination that refuses messages.
   */
  dropMarked(shipment: Shipment): Promise<string[]>;
}

/** What one look at a queue shows of whether anybody takes from it. */
export interface QueueLook {
  readonly depth: number;
  /** Whether a worker reads the queue. Undefined if the broker cannot tell. */
  readonly isRead: boolean | undefined;
  /** Stays the same for as long as the same message is next in line. Set only if `isRead` is undefined. */
  readonly front?: string | undefined;
}

/** The ability to look into a queue without taking anything from it. */
export interface QueueInspection {
  count(route: Route): Promise<number>;
  look(route: Route): Promise<QueueLook>;
  /**
   * For how many milliseconds no worker has been seen on the queue, by the looks taken whenever a message with an expiry was
   * sent. Only for a broker from which no message is run after its expiry.
   */
  unattendedFor?(route: Route): Promise<number>;
  /** Reads up to `limit` messages, fewer if they are large, in the order in which workers will take them, if the broker can. */
  peek?(route: Route, limit: number): Promise<{ depth: number; messages: string[] }>;
}

export interface CanceledParkedTasks {
  /** The codes that had a periodic task. */
  readonly periodicCodes: ReadonlySet<string>;
  readonly tasks: readonly { code: string; id: string; name: string }[];
}

/** The ability to reach parked tasks: the delayed tasks that some protocols' workers keep outside their queues. */
export interface ParkedTasks {
  /** Removes what the workers' own producers have parked, or registered as periodic, under these codes. */
  cancel(codes: readonly string[]): Promise<CanceledParkedTasks>;
  /** Moves parked tasks to their queues as they fall due, until the signal is aborted. */
  keepPromoting(defaultQueue: string, signal: AbortSignal, log: Logger): Promise<void>;
  /** How many parked tasks were due before `instant`, and how many periodic tasks there are. */
  count(instant: number): Promise<{ overdue: number; periodic: number }>;
}

/** One line of `doctor`'s report. */
export type Check = [level: "ok" | "warning" | "failure", message: string];

export interface Broker {
  /** Names the broker in messages, as in "Redis at …". It contains no password. */
  readonly label: string;
  /** Whether the broker was unreachable at the last contact. Callers then skip the broker instead of waiting for it. */
  readonly isDown: boolean;
  /** Resolves once the broker can be reached. */
  connect(): Promise<void>;
  /**
   * Resolves once the broker has safely stored all the messages. A repeat may deliver them again, unless `sendsOnce` is
   * set.
   */
  send(shipment: Shipment): Promise<void>;
  readonly sendsOnce: boolean;
  openInbox(inbox: Inbox): InboxReader;
  /** Gives, for each destination, undefined if it accepts messages, or else what is wrong and how to fix it. */
  findObstacles(destinations: readonly string[]): Promise<(string | undefined)[]>;
  /** What `doctor` should say of the route's queue, apart from its depth. */
  examine(route: Route): Promise<Check[]>;
  /** For a broker with connections of its own. The store calls it once as it closes, and it must not throw. */
  close?(): void;

  readonly commitAccess?: CommitAccess | undefined;
  /** Only for a broker with `sendsOnce`. On any other, a message that is dropped from an outbox may have been delivered. */
  readonly withdrawal?: Withdrawal;
  /** Asks the workers to drop these attempts, which all went to the same queue. Their task ids stay revoked. */
  revoke?(attempts: readonly Attempt[]): Promise<void>;
  readonly queues?: QueueInspection;
  readonly nodeWorkers?: NodeWorkers;
  readonly parkedTasks?: ParkedTasks;
}

/** Where a broker is, and how to log in to it. Only the kind of broker that it names knows the rest of its fields. */
export type BrokerAddress = Address | { readonly kind: string; readonly label: string };

/** What a broker is given when it is opened. The store closes these connections, so the broker need not. */
export interface BrokerContext {
  readonly connections: ConnectionPool;
  /** The store's own Redis, and its subscriptions. */
  readonly store: Connection;
  readonly channels: Channels;
  /** The Redis that holds locks, if that is not the store's. */
  readonly lock: Address | undefined;
  readonly goKeys: GoKeys;
  /** How long a server may be silent before a call fails. */
  readonly timeout: number;
}

/**
 * A kind of broker. Its names for destinations and inboxes must follow from the route alone, because a step's message
 * is written to the outbox even while the broker is down or missing from the leader's settings.
 */
export interface BrokerKind {
  /** Where the task's messages go. With an empty task, this names the route's whole queue. The result is stored. */
  destinationOf(route: Route, task: Payload): string;
  /** Where workers are told to send receipts. `wanted` is unique to the shard and the family of protocols. */
  replyTo(route: Route, wanted: string, shardIndex: number): string;
  /** The inbox that receives what workers send to `replyTo`. The result is stored. */
  inboxAt(route: Route, replyTo: string): string;
  /** This must not wait for the broker, which may be down. */
  open(address: BrokerAddress, context: BrokerContext): Broker;
}
