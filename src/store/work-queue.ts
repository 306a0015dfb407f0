// One work queue, as one Node worker uses it.

import type { Burial } from "../brokers/redis/node-workers/dead-letters.js";
import { markWithdrawn } from "../brokers/redis/withdrawal/marks.js";
import type { Dispatch } from "../protocols/delivery.js";
import { protocolOf } from "../protocols/index.js";
import { ENDS, OWN_KEY_PREFIX, type Protocol, type Route } from "../protocols/protocol.js";
import { type Token, tokenText } from "../protocols/tokens.js";
import { Batcher } from "../redis/batcher.js";
import { Clock } from "../redis/clock.js";
import type { Connection } from "../redis/connection.js";
import { pairs } from "./catalog.js";
import { type GoKeys, type QueueKeys, queueKeys, shareSlot } from "./keys.js";
import { pushOnce } from "./push-once.js";
import { readScore } from "./schedules/records.js";
import { type Argument, Script } from "./script.js";

const CLAIM = new Script<[now: number, left: number, nextEta: string | null, claimed: string[], crashes: number[]]>(
  "claim",
);
const SETTLE = new Script<(0 | 1 | string)[]>("settle");
const SUSPECT = new Script<null>("suspect");
type BeatReply = [now: number, salvaged: number, calledOff: string[], isForgotten: 0 | 1, hasMore: 0 | 1];
const HEARTBEAT = new Script<BeatReply>("heartbeat");

/**
 * A worker that dies takes the blame of all that it held. So after two deaths a message runs alone, and only deaths
 * that it then causes by itself count against it.
 */
export const CRASHES = { toRunAlone: 2, toGiveUp: 4 } as const;

export interface Claimed {
  readonly ticket: string;
  readonly text: string;
  /** The list that it came from. */
  readonly list: string;
  readonly crashes: number;
}

export interface Settlement {
  readonly ticket: string;
  /** `return` puts the message at the back of its queue. */
  readonly fate: "done" | "return";
  /** Keeps the message among the dead letters. */
  readonly burial?: Burial | undefined;
  /** Set for the success of one of the scheduler's attempts, which counts even if the message has been salvaged. */
  readonly success?: Token | undefined;
  readonly dispatches?: readonly Dispatch[];
}

export type Settled = "settled" | "gone" | { readonly wrongKey: string };
export type CalledOff = "canceled" | "timeout" | "salvaged";

export interface Beat {
  readonly salvaged: number;
  readonly calledOff: [ticket: string, why: CalledOff][];
  /** Redis lacked the beat before, as after a failover, so it may lack those of other workers that live. */
  readonly isForgotten: boolean;
  /** More may be left to put back than one beat could take. */
  readonly hasMore: boolean;
}

export interface WorkerIdentity {
  readonly name: string;
  readonly lease: number;
  readonly goKeys: GoKeys;
}

export class WorkQueue {
  readonly clock = new Clock();
  readonly protocol: Protocol;
  readonly keys: QueueKeys;
  readonly lists: readonly string[];
  /** The tickets in this worker's hands. Any other in its hash is put back by the next heartbeat. */
  readonly #held = new Map<string, Token | undefined>();
  readonly #identity: readonly Argument[];
  readonly #settlements = new Batcher<Settlement, Settled>(
    250,
    ({ dispatches = [] }) => dispatches.reduce((sum, { message }) => sum + message.length, 0),
    (settlements) => this.#settleAll(settlements),
  );
  #claimsAnswered = 0;
  #lastBeat = 0;

  constructor(
    readonly connection: Connection,
    readonly route: Route,
    private readonly worker: WorkerIdentity,
  ) {
    this.protocol = protocolOf(route.protocol);
    this.lists = this.protocol.listsOf(route);
    this.keys = queueKeys(this.protocol.listOf(route, {}));
    this.#identity = [worker.name, ENDS[this.protocol.family].oldest];
  }

  /** One claim at a time. `left` counts the messages that stay on the queue. */
  async claim(count: number): Promise<{ claimed: Claimed[]; left: number; nextEta: number | undefined }> {
    const args = [...this.#identity, this.#claimsAnswered, count, this.worker.lease];
    try {
      const [now, left, nextEta, flat, crashes] = await this.connection.once(async (redis) => {
        const reply = await CLAIM.run(redis, [this.keys.base, ...this.lists], args);
        // A task must not start while a failover could still undo its claim, or its hand-over.
        if (reply[3].length > 0) await this.connection.confirm(redis, this.keys.base);
        return reply;
      });
      this.clock.observe(now);
      const claimed = pairs(flat).map(([ticket, text], index) => ({
        ticket,
        text,
        list: ticket.slice(ticket.indexOf(":", ticket.indexOf(":") + 1) + 1),
        crashes: crashes[index] ?? 0,
      }));
      for (const { ticket } of claimed) this.#held.set(ticket, undefined);
      return { claimed, left, nextEta: readScore(nextEta) };
    } finally {
      this.#claimsAnswered++;
    }
  }

  /** False if the lease may have run out, and others may have taken what this worker holds. */
  get holdsLease(): boolean {
    return this.clock.now - this.#lastBeat < this.worker.lease;
  }

  /** Has heartbeats report it if this message is called off. */
  watch(ticket: string, token: Token): void {
    this.#held.set(ticket, token);
  }

  /** Tells a later cancel that no worker holds this attempt any more. */
  async markDropped({ runId, step, attempt }: Token): Promise<void> {
    await markWithdrawn(this.connection, this.keys, [[runId, `dropped:${step}`, attempt]]);
  }

  async addCrashes(ticket: string, count: 1 | -1): Promise<void> {
    await this.connection.once((redis) => SUSPECT.run(redis, [this.keys.base], [...this.#identity, ticket, count]));
  }

  async settle(settlement: Settlement): Promise<Settled> {
    const near = this.connection.hasSlots ? await this.#sendFar(settlement) : settlement;
    const settled = "wrongKey" in near ? near : await this.#settlements.call(near);
    if (typeof settled === "string") this.release(settlement.ticket);
    return settled;
  }

  /** Gives up a message without an outcome. The next heartbeat puts it back at the front of its queue. */
  release(ticket: string): void {
    this.#held.delete(ticket);
  }

  /** It salvages only if it reaches Redis within `salvageWithin` of the one before, and Redis remembers that one. */
  async heartbeat(salvageWithin: number): Promise<Beat> {
    const [now, salvaged, calledOff, isForgotten, hasMore] = await this.#beat(this.worker.lease, salvageWithin);
    this.#lastBeat = this.clock.observe(now);
    return {
      salvaged,
      calledOff: pairs(calledOff) as Beat["calledOff"],
      isForgotten: isForgotten === 1,
      hasMore: hasMore === 1,
    };
  }

  /** Puts back whatever the worker still holds. */
  async leave(): Promise<void> {
    this.#held.clear();
    for (let hasMore = 1; hasMore; ) [, , , , hasMore] = await this.#beat(0, 0);
  }

  // The arguments are gathered at the moment of sending, so that no claim can come between the two.
  #beat(lease: number, salvageWithin: number): Promise<BeatReply> {
    return this.connection.once((redis) => {
      const held = [...this.#held].flatMap(([ticket, token]) => [
        ticket,
        token?.runId ?? "",
        token?.step ?? "",
        token?.attempt ?? "",
      ]);
      const times = [lease, this.#lastBeat, salvageWithin];
      const head: Argument[] = [...this.#identity, ...times, CRASHES.toRunAlone, this.#claimsAnswered];
      return HEARTBEAT.run(redis, [this.keys.base], head.concat(held));
    });
  }

  /** On a Cluster, what goes to another slot goes first, so that a crash can repeat it and never lose it. */
  async #sendFar(settlement: Settlement): Promise<Settlement | { wrongKey: string }> {
    const { goKeys, name } = this.worker;
    const { push } = ENDS[this.protocol.family];
    const dispatches: Dispatch[] = [];
    for (const [index, dispatch] of (settlement.dispatches ?? []).entries()) {
      const { id, list, message, at } = dispatch;
      if (at !== undefined && this.protocol.family === "go") {
        if (this.route.protocol === "vecna")
          await this.connection.once((redis) => redis.hset(goKeys.cache, id, message));
        await this.connection.durably(goKeys.delayed, (redis) => redis.zadd(goKeys.delayed, `${at}000000`, message));
      } else if (shareSlot(list, this.keys.base)) dispatches.push(dispatch);
      // A receipt that comes twice does no harm.
      else if (list.includes(OWN_KEY_PREFIX))
        await this.connection.durably(list, (redis) => redis.call(push, list, message));
      else if (!(await pushOnce(this.connection, list, `${name}:${settlement.ticket}:${index}`, push, message)))
        return { wrongKey: list };
    }
    return { ...settlement, dispatches };
  }

  async #settleAll(settlements: readonly Settlement[]): Promise<Settled[]> {
    const { delayed, cache } = this.worker.goKeys;
    const places = new Map<string, number>();
    const args = [...this.#identity, this.route.protocol];
    for (const { ticket, fate, burial, success, dispatches = [] } of settlements) {
      args.push(ticket, success ? tokenText(success) : fate, burial ? JSON.stringify(burial) : "", dispatches.length);
      for (const { id, list, message, at } of dispatches) {
        if (!places.has(list)) places.set(list, places.size + 4);
        args.push(places.get(list) as number, at ?? "", at === undefined ? "" : id, message);
      }
    }
    // Keys that are not used are not named, since an ACL may forbid them.
    const parks =
      this.protocol.family === "go" &&
      settlements.some(({ dispatches }) => dispatches?.some(({ at }) => at !== undefined));
    const keys = [this.keys.base, ...(parks ? [delayed, cache] : [this.keys.later, this.keys.later]), ...places.keys()];
    const replies = await this.connection.durably(this.keys.base, (redis) => SETTLE.run(redis, keys, args));
    return replies.map((reply) => (typeof reply === "string" ? { wrongKey: reply } : reply ? "settled" : "gone"));
  }
}
