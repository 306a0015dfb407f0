// One work queue, as one Node worker uses it.
import type { Dispatch } from "../protocols/delivery.js";
import { protocolOf } from "../protocols/index.js";
import { ENDS, type Protocol, type Route } from "../protocols/protocol.js";
import type { Token } from "../protocols/tokens.js";
import { Batcher } from "./batcher.js";
import { pairs } from "./catalog.js";
import { Clock } from "./clock.js";
import type { Connection } from "./connection.js";
import { type QueueKeys, queueKeys } from "./keys.js";
import { type Argument, Script } from "./script.js";

const CLAIM = new Script<[now: number, claimed: string[]]>("claim");
const SETTLE = new Script<string[]>("settle");
const HEARTBEAT = new Script<[now: number, salvaged: number, calledOff: string[]]>("heartbeat");

export interface Claimed {
  readonly ticket: string;
  readonly text: string;
}

export interface Settlement {
  readonly ticket: string;
  /** `return` puts the message at the back of its queue; `bury` among the dead letters. */
  readonly fate: "done" | "return" | "bury";
  readonly reason?: string;
  readonly dispatches?: readonly Dispatch[];
}

export type Settled = "settled" | "gone" | { readonly notAList: string };

export class WorkQueue {
  readonly clock = new Clock();
  readonly protocol: Protocol;
  readonly keys: QueueKeys;
  readonly lists: readonly string[];
  /** The tickets in this worker's hands. Any other in its hash is put back by the next heartbeat. */
  readonly #held = new Map<string, Token | undefined>();
  readonly #identity: readonly Argument[];
  readonly #settlements: Batcher<Settlement, Settled>;
  #claimsAnswered = 0;

  constructor(
    readonly connection: Connection,
    readonly route: Route,
    worker: string,
    private readonly lease: number,
  ) {
    this.protocol = protocolOf(route.protocol);
    this.lists = this.protocol.listsOf(route);
    this.keys = queueKeys(this.protocol.listOf(route, {}));
    this.#identity = [worker, ENDS[this.protocol.family].oldest];
    this.#settlements = new Batcher(
      250,
      ({ dispatches = [] }) => dispatches.reduce((sum, { message }) => sum + message.length, 0),
      (settlements) => this.#settleAll(settlements),
    );
  }

  /** One claim at a time. */
  async claim(count: number): Promise<Claimed[]> {
    const args = [...this.#identity, this.#claimsAnswered, count, this.lease];
    try {
      const [now, flat] = await this.connection.once((redis) =>
        CLAIM.run(redis, [this.keys.base, ...this.lists], args),
      );
      this.clock.observe(now);
      const claimed = pairs(flat).map(([ticket, text]) => ({ ticket, text }));
      for (const { ticket } of claimed) this.#held.set(ticket, undefined);
      return claimed;
    } finally {
      this.#claimsAnswered++;
    }
  }

  /** Has heartbeats report it if this message is called off. */
  watch(ticket: string, token: Token): void {
    this.#held.set(ticket, token);
  }

  async settle(settlement: Settlement): Promise<Settled> {
    const settled = await this.#settlements.call(settlement);
    if (typeof settled === "string") this.release(settlement.ticket);
    return settled;
  }

  /** Gives up a message without an outcome. The next heartbeat puts it back at the front of its queue. */
  release(ticket: string): void {
    this.#held.delete(ticket);
  }

  async heartbeat(): Promise<{ salvaged: number; calledOff: string[] }> {
    const [now, salvaged, calledOff] = await this.#beat(this.lease);
    this.clock.observe(now);
    return { salvaged, calledOff };
  }

  /** Puts back whatever the worker still holds. */
  async leave(): Promise<void> {
    this.#held.clear();
    await this.#beat(0);
  }

  // The arguments are gathered at the moment of sending, so that no claim can come between the two.
  #beat(lease: number): Promise<[number, number, string[]]> {
    return this.connection.once((redis) => {
      const held = [...this.#held].flatMap(([ticket, token]) => [
        ticket,
        token?.runId ?? "",
        token?.step ?? "",
        token?.attempt ?? "",
      ]);
      return HEARTBEAT.run(redis, [this.keys.base], [...this.#identity, lease, this.#claimsAnswered, ...held]);
    });
  }

  async #settleAll(settlements: readonly Settlement[]): Promise<Settled[]> {
    const places = new Map<string, number>();
    const args = [...this.#identity];
    for (const { ticket, fate, reason, dispatches = [] } of settlements) {
      args.push(
        ticket,
        fate,
        fate === "bury" ? JSON.stringify({ reason, list: ticket.replace(/^\d+:\d+:/, "") }) : "",
        dispatches.length,
      );
      for (const { list, message } of dispatches) {
        if (!places.has(list)) places.set(list, places.size + 2);
        args.push(places.get(list) as number, message);
      }
    }
    const replies = await this.connection.once((redis) => SETTLE.run(redis, [this.keys.base, ...places.keys()], args));
    return replies.map((reply) => (reply === "settled" || reply === "gone" ? reply : { notAList: reply }));
  }
}
