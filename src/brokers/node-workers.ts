// The ability of a broker to serve Carillon's own Node workers.
import type { Dispatch, PastFailure } from "../protocols/delivery.js";
import type { Protocol } from "../protocols/protocol.js";
import type { Route } from "../protocols/route.js";
import type { Token } from "../protocols/tokens.js";
import type { Connection } from "../redis/connection.js";
import type { DeadLetter } from "./dead-letter.js";

/** Every live worker sends a heartbeat within this many milliseconds after an outage of the broker ends. */
export const LONGEST_RECOVERY = 15_000;

/** What is kept with a dead letter. This shape is stored. */
export interface DeadLetterEntry {
  readonly reason: string;
  readonly taskId?: string;
  readonly task?: string;
  readonly failures?: readonly PastFailure[];
}

/**
 * When a worker dies, the crash count rises for every message that it held, though at most one was the cause. So a
 * message with two crashes runs alone in its worker, and is given up on only if it then crashes twice more.
 */
export const CRASHES = { toRunAlone: 2, toGiveUp: 4 } as const;

export interface Claimed {
  /** Names the message for as long as this worker holds it. */
  readonly ticket: string;
  readonly text: string;
  /** The list that the message came from. */
  readonly list: string;
  readonly crashes: number;
}

export interface Settlement {
  readonly ticket: string;
  /** `return` puts the message at the back of its queue. */
  readonly fate: "done" | "return";
  /** Keeps the message among the dead letters. */
  readonly deadLetter?: DeadLetterEntry | undefined;
  /** Set if one of the scheduler's attempts has succeeded. The success counts even if the message was salvaged. */
  readonly success?: Token | undefined;
  readonly dispatches?: readonly Dispatch[];
}

export type Settled = "settled" | "gone" | { readonly wrongKey: string };
export type DropReason = "canceled" | "timeout" | "salvaged";

export interface HeartbeatReply {
  readonly salvaged: number;
  readonly calledOff: [ticket: string, why: DropReason][];
  /** The broker has lost this worker's previous heartbeat, as in a failover, so it may have lost other workers' too. */
  readonly isForgotten: boolean;
  /** There may be more messages to put back than one heartbeat could take. */
  readonly hasMore: boolean;
}

export interface WorkerIdentity {
  readonly name: string;
  /** After this many milliseconds without a heartbeat, the worker's messages go back on the queue. */
  readonly lease: number;
}

/** One queue, as one Node worker uses it. */
export interface Consumer {
  readonly route: Route;
  readonly protocol: Protocol;
  /** The broker's clock. */
  readonly clock: { readonly now: number };
  /** False if the lease may have run out, in which case other workers may have taken this worker's messages. */
  readonly holdsLease: boolean;
  /** Takes up to `count` messages. Calls must not overlap. `left` counts the messages that stay on the queue. */
  claim(count: number): Promise<{ claimed: Claimed[]; left: number; nextEta: number | undefined; isPaused: boolean }>;
  /** Calls `onArrival` when the queue has a message, or after about a second. */
  awaitArrival(onArrival: () => void): void;
  /** Ends all waits for an arrival. */
  stopAwaiting(): void;
  /** Makes later heartbeats report this message if its attempt is called off. */
  watch(ticket: string, token: Token): void;
  /** Calls `listener` when an attempt may have been called off. Returns a function that stops listening. */
  onCallOff(listener: () => void): () => void;
  /** Tells a later cancel that no worker holds this attempt any more. */
  markDropped(token: Token): Promise<void>;
  addCrashes(ticket: string, count: 1 | -1): Promise<void>;
  /** Ends the worker's hold on a message, and sends the settlement's dispatches. The call is safe to repeat. */
  settle(settlement: Settlement): Promise<Settled>;
  /**
   * Whether a settlement takes effect after every command already sent on `connection`, so that the caller need not
   * wait for those commands first.
   */
  settlesAfter(connection: Connection): boolean;
  /** Gives up a message without an outcome. The next heartbeat puts it back at the front of its queue. */
  release(ticket: string): void;
  /**
   * Renews the lease. If this worker's previous heartbeat was within `salvageWithin` milliseconds, the call also
   * salvages the messages of dead workers.
   */
  heartbeat(salvageWithin: number): Promise<HeartbeatReply>;
  /** Puts back every message that the worker still holds, and removes the worker from the queue's list of workers. */
  leave(): Promise<void>;
}

export interface DeadLetterQueue {
  /** Lists up to `limit` dead letters, fewer if they are large, newest first. */
  list(limit: number): Promise<DeadLetter[]>;
  /** Removes the dead letters with these ids, or else all that exist now. Resolves to how many were found. */
  remove(ids: readonly string[] | undefined, then: "retry" | "discard"): Promise<number>;
}

/** Some of the scheduler's attempts that one worker holds. */
export interface Holding {
  readonly worker: string;
  readonly tokens: readonly string[];
  /** When the worker's lease ran out, if it has. */
  readonly lapsedAt: number | undefined;
}

export interface WorkerFacts {
  /** How many dead letters the queue has. */
  dead: number;
  workers: { name: string; protocol?: string | undefined; held: number; leaseEndsAt: Date }[];
}

export interface NodeWorkers {
  consume(route: Route, worker: WorkerIdentity): Consumer;
  deadLetters(route: Route): DeadLetterQueue;
  /** What the queue's workers hold, in pages. */
  holdings(route: Route): AsyncIterable<Holding>;
  /** While a queue is paused, a claim takes nothing from it. */
  setPaused(route: Route, isPaused: boolean): Promise<void>;
  describe(route: Route): Promise<WorkerFacts>;
}
