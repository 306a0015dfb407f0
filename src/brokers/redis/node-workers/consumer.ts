// One queue on Redis, as one Node worker uses it. ../../node-workers.ts describes the methods.
import { OWN_KEY_PREFIX } from "../../../base/ids.js";
import type { Dispatch } from "../../../protocols/delivery.js";
import { protocolOf } from "../../../protocols/index.js";
import type { Protocol } from "../../../protocols/protocol.js";
import type { Route } from "../../../protocols/route.js";
import { type Token, tokenText } from "../../../protocols/tokens.js";
import { Batcher } from "../../../redis/batcher.js";
import { Clock } from "../../../redis/clock.js";
import type { Connection } from "../../../redis/connection.js";
import { ListWatcher } from "../../../redis/reading/list-watcher.js";
import { pairs } from "../../../redis/reading/scan.js";
import { readScore } from "../../../redis/reading/scores.js";
import { Columns } from "../../../redis/script-arguments.js";
import { shareSlot } from "../../../redis/slots.js";
import type { BrokerContext } from "../../broker.js";
import {
  type Claimed,
  type Consumer,
  CRASHES,
  type HeartbeatReply,
  type Settled,
  type Settlement,
  type WorkerIdentity,
} from "../../node-workers.js";
import { keysOfQueue, type QueueKeys, queueScript } from "../keys.js";
import { pushOnce } from "../push-once.js";
import { LONG_MARK, writeMarks } from "../withdrawal/marks.js";
import addCrashesLua from "./add-crashes.lua.js";
import claimLua from "./claim.lua.js";
import heartbeatLua from "./heartbeat.lua.js";
import settleLua from "./settle.lua.js";

/** The arguments that ../include/held.lua needs. */
const WORKER = { worker: "text", oldestEnd: "text" } as const;

const CLAIM = queueScript(claimLua, {
  ...WORKER,
  lists: ["key"],
  claim: "text",
  count: "number",
  lease: "number",
}).returning<[now: number, left: number, nextEta: string | null, messages: string[][], crashes: number[]]>();
const SETTLE = queueScript(settleLua, {
  ...WORKER,
  /** The Go workers' set of parked tasks, and its cache. Without them, a delayed message waits in the set `later`. */
  delayed: "key?",
  cache: "key?",
  longMark: "text",
  /** Each list that any dispatch names, once. */
  lists: ["key"],
  /** The usual settlements: successes that send only a receipt, to the first of `lists`. A call has these or `settlements`. */
  successes: new Columns({ ticket: "text", token: "text", receipt: "text" }),
  settlements: [
    {
      ticket: "text",
      fate: "text",
      /** The attempt's token, if the scheduler sent it and it has succeeded. */
      success: "text?",
      deadLetter: "text?",
      dispatches: [{ list: "text", at: "text?", id: "text", message: "text" }],
    },
  ],
}).returning<(0 | 1 | string)[]>();
const ADD_CRASHES = queueScript(addCrashesLua, { ...WORKER, ticket: "text", count: "text" });
type RawHeartbeat = [now: number, salvaged: number, calledOff: string[], isForgotten: 0 | 1, hasMore: 0 | 1];
const HEARTBEAT = queueScript(heartbeatLua, {
  ...WORKER,
  /** A lease of 0 removes the worker from the queue's list of workers. */
  lease: "number",
  lastBeat: "number",
  protocol: "text",
  /** The script salvages only if this worker's last heartbeat was less than this long ago. */
  salvageWithin: "number",
  /** A salvage does not raise a message's crash count above this number. */
  mostCrashes: "number",
  /** The number of the first claim whose reply the worker has not had. Messages from that claim on are not put back. */
  awaitedClaim: "number",
  longMark: "text",
  /** The messages that the worker holds. Only messages that the scheduler sent have a run, a step and an attempt. */
  held: [{ ticket: "text", runId: "text?", step: "text?", attempt: "text?" }],
}).returning<RawHeartbeat>();

function isUsualSuccess({ fate, success, deadLetter, dispatches = [] }: Settlement, list: string | undefined): boolean {
  const only = dispatches.length === 1 ? dispatches[0] : undefined;
  return Boolean(fate === "done" && success && !deadLetter && only && only.list === list && only.at === undefined);
}

export class RedisConsumer implements Consumer {
  readonly clock = new Clock();
  readonly protocol: Protocol;
  private readonly keys: QueueKeys;
  private readonly lists: readonly string[];
  /** The tickets that this worker holds. The next heartbeat puts back any other message in the worker's hash. */
  readonly #held = new Map<string, Token | undefined>();
  readonly #identity: { base: string; worker: string; oldestEnd: string };
  readonly #settlements = new Batcher<Settlement, Settled>(
    250,
    ({ dispatches = [] }) => dispatches.reduce((sum, { message }) => sum + message.length, 0),
    (settlements) => this.#settleAll(settlements),
  );
  /** A watcher for each list, with whether it is waiting now. The first `awaitArrival` creates them. */
  #watchers: Map<ListWatcher, boolean> | undefined;
  #claimsAnswered = 0;
  #lastBeat = 0;

  constructor(
    private readonly connection: Connection,
    readonly route: Route,
    private readonly worker: WorkerIdentity,
    private readonly context: BrokerContext,
  ) {
    this.protocol = protocolOf(route.protocol);
    this.lists = this.protocol.onRedis.listsOf(route);
    this.keys = keysOfQueue(route);
    this.#identity = { base: this.keys.base, worker: worker.name, oldestEnd: this.protocol.onRedis.oldestEnd };
  }

  async claim(count: number): ReturnType<Consumer["claim"]> {
    const args = { ...this.#identity, lists: this.lists, claim: this.#claimsAnswered, count, lease: this.worker.lease };
    try {
      const [now, left, nextEta, messages, crashes] = await this.connection.once(async (redis) => {
        const reply = await CLAIM.run(redis, args);
        // A task must not start while a failover could still undo its claim, or its hand-over.
        if (reply[3].some(({ length }) => length > 0)) await this.connection.confirm(redis, this.keys.base);
        return reply;
      });
      this.clock.observe(now);
      const claimed: Claimed[] = [];
      for (const [place, list] of this.lists.entries()) {
        for (const text of messages[place] ?? []) {
          const ticket = [args.claim, claimed.length, list].join(":");
          this.#held.set(ticket, undefined);
          claimed.push({ ticket, text, list, crashes: crashes[claimed.length] ?? 0 });
        }
      }
      return { claimed, left: Math.max(0, left), nextEta: readScore(nextEta), isPaused: left < 0 };
    } finally {
      this.#claimsAnswered++;
    }
  }

  get holdsLease(): boolean {
    return this.clock.now - this.#lastBeat < this.worker.lease;
  }

  awaitArrival(onArrival: () => void): void {
    this.#watchers ??= new Map(this.lists.map((list) => [new ListWatcher(this.connection, list), false]));
    const watchers = this.#watchers;
    for (const [watcher, isWaiting] of watchers) {
      if (isWaiting) continue;
      watchers.set(watcher, true);
      void watcher
        .wait()
        .then(
          () => true,
          () => false,
        )
        .then((hasAnswered) => {
          watchers.set(watcher, false);
          if (hasAnswered) onArrival();
        });
    }
  }

  stopAwaiting(): void {
    for (const watcher of this.#watchers?.keys() ?? []) watcher.close();
  }

  /** A process subscribes only on the store's server. On any other server, the next heartbeat reports the call-off. */
  onCallOff(listener: () => void): () => void {
    return this.context.channels.listen(this.keys.withdrawnChannel, listener);
  }

  settlesAfter(connection: Connection): boolean {
    return connection === this.connection && !connection.hasSlots;
  }

  watch(ticket: string, token: Token): void {
    this.#held.set(ticket, token);
  }

  async markDropped({ runId, step, attempt }: Token): Promise<void> {
    await writeMarks(this.connection, this.keys, [[runId, `dropped:${step}`, attempt]]);
  }

  async addCrashes(ticket: string, count: 1 | -1): Promise<void> {
    await this.connection.once((redis) => ADD_CRASHES.run(redis, { ...this.#identity, ticket, count }));
  }

  settle(settlement: Settlement): Promise<Settled> {
    if (!this.connection.hasSlots) return this.#settlements.call(settlement);
    return this.#sendToOtherSlots(settlement).then((rest) =>
      "wrongKey" in rest ? rest : this.#settlements.call(rest),
    );
  }

  release(ticket: string): void {
    this.#held.delete(ticket);
  }

  async heartbeat(salvageWithin: number): Promise<HeartbeatReply> {
    const [now, salvaged, calledOff, isForgotten, hasMore] = await this.#beat(this.worker.lease, salvageWithin);
    this.#lastBeat = this.clock.observe(now);
    return {
      salvaged,
      calledOff: pairs(calledOff) as HeartbeatReply["calledOff"],
      isForgotten: isForgotten === 1,
      hasMore: hasMore === 1,
    };
  }

  async leave(): Promise<void> {
    this.#held.clear();
    for (let hasMore = 1; hasMore; ) [, , , , hasMore] = await this.#beat(0, 0);
  }

  // The arguments are built at the moment of sending, so that no claim can complete between building and sending.
  #beat(lease: number, salvageWithin: number): Promise<RawHeartbeat> {
    return this.connection.once((redis) =>
      HEARTBEAT.run(redis, {
        ...this.#identity,
        lease,
        lastBeat: this.#lastBeat,
        protocol: this.route.protocol,
        salvageWithin,
        mostCrashes: CRASHES.toRunAlone,
        awaitedClaim: this.#claimsAnswered,
        longMark: LONG_MARK,
        held: [...this.#held].map(([ticket, token]) => ({ ticket, ...token })),
      }),
    );
  }

  /**
   * The settle script cannot reach other slots, so dispatches to them are sent first. A crash may then repeat a
   * dispatch, but never loses one. Resolves to the settlement with the remaining dispatches.
   */
  async #sendToOtherSlots(settlement: Settlement): Promise<Settlement | { wrongKey: string }> {
    const [{ goKeys }, { name }] = [this.context, this.worker];
    const { push } = this.protocol.onRedis;
    const dispatches: Dispatch[] = [];
    for (const [index, dispatch] of (settlement.dispatches ?? []).entries()) {
      const { id, list, message, at } = dispatch;
      if (at !== undefined && this.protocol.habits.parksDelayedTasks) {
        if (this.protocol.onRedis.cachesParkedTasks)
          await this.connection.once((redis) => redis.hset(goKeys.cache, id, message));
        await this.connection.durably(goKeys.delayed, (redis) => redis.zadd(goKeys.delayed, `${at}000000`, message));
      } else if (shareSlot(list, this.keys.base)) dispatches.push(dispatch);
      // This list is an inbox. A receipt that arrives twice does no harm, so a plain push is enough.
      else if (list.includes(OWN_KEY_PREFIX))
        await this.connection.durably(list, (redis) => redis.call(push, list, message));
      else if (!(await pushOnce(this.connection, list, `${name}:${settlement.ticket}:${index}`, push, message)))
        return { wrongKey: list };
    }
    return { ...settlement, dispatches };
  }

  async #settleAll(settlements: readonly Settlement[]): Promise<Settled[]> {
    const { delayed, cache } = this.context.goKeys;
    // The parked tasks' keys are passed to the script only when they are needed, since an ACL may forbid them.
    const parks =
      this.protocol.habits.parksDelayedTasks &&
      settlements.some(({ dispatches }) => dispatches?.some(({ at }) => at !== undefined));
    const lists = new Set<string>();
    for (const { dispatches = [] } of settlements) for (const { list } of dispatches) lists.add(list);
    const [firstList] = lists;
    const areUsual = settlements.every((settlement) => isUsualSuccess(settlement, firstList));
    const args = {
      ...this.#identity,
      lists: [...lists],
      delayed: parks ? delayed : undefined,
      cache: parks && this.protocol.onRedis.cachesParkedTasks ? cache : undefined,
      longMark: LONG_MARK,
      successes: (areUsual ? settlements : []).map(({ ticket, success, dispatches }) => ({
        ticket,
        token: tokenText(success as Token),
        receipt: dispatches?.[0]?.message as string,
      })),
      settlements: (areUsual ? [] : settlements).map(({ ticket, fate, success, deadLetter, dispatches = [] }) => ({
        ticket,
        fate,
        success: success && tokenText(success),
        deadLetter: deadLetter && JSON.stringify(deadLetter),
        dispatches,
      })),
    };
    const replies = await this.connection.durably(this.keys.base, (redis) => SETTLE.run(redis, args));
    return replies.map((reply, index) => {
      if (typeof reply === "string") return { wrongKey: reply };
      this.release((settlements[index] as Settlement).ticket);
      return reply ? "settled" : "gone";
    });
  }
}
