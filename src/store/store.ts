// One process's handle on Carillon's own data, together with the brokers and result backends of its targets.
import { CarillonError } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import type { MetricHooks } from "../base/metric-hooks.js";
import { carrierOf, inSpan, isTracing } from "../base/tracing.js";
import type { BrokerAddress } from "../brokers/broker.js";
import { Brokers } from "../brokers/brokers.js";
import type { GoKeys } from "../brokers/go-keys.js";
import type { Retention } from "../policy/retention.js";
import type { Address } from "../redis/address.js";
import { Channels } from "../redis/channels.js";
import { Connection, type ConnectionOptions } from "../redis/connection.js";
import { ConnectionPool, prepareLogins } from "../redis/connection-pool.js";
import { ResultBackends } from "../results/backends.js";
import type { Definition, Routes } from "../workflow/definition.js";
import { Canceler } from "./cancel/cancel.js";
import { type CancelCounts, sumOf } from "./cancel/run-closer.js";
import { Withdrawer } from "./cancel/withdraw.js";
import type { ChangeText } from "./changes/changes.js";
import { Events } from "./events.js";
import { upgrade } from "./format-1/upgrade.js";
import { shardIds, shardKeys, shardOfCode } from "./keys.js";
import type { CancelReply } from "./reports.js";
import { inspect, type StoredCode } from "./schedules/catalog.js";
import type { Conditions } from "./schedules/conditions.js";
import { type Declaration, type RegisterResult, Registry } from "./schedules/registry.js";
import { Shard } from "./shard.js";
import { checkShardCount, pinShardCount, readShardCount } from "./shard-count.js";

const READY_WITHIN = 1000;

export interface StoreOptions extends ConnectionOptions {
  readonly broker: Address;
  /** The Redis that holds locks, if that is not the broker. */
  readonly lock: Address | undefined;
  readonly namespace: string;
  /** The number of shards, or undefined to use the stored number. */
  readonly shards: number | undefined;
  /** The address of each target that has a broker of its own. */
  readonly remotes: ReadonlyMap<string, BrokerAddress>;
  readonly retention: Retention;
  readonly goKeys: GoKeys;
  readonly targets: Routes;
  /** The result backends' addresses by target. A value is undefined if that target's backend is not Redis. */
  readonly backends: ReadonlyMap<string, Address | undefined>;
}

export class Store {
  /** The Redis that holds Carillon's own data. */
  readonly redis: Connection;
  readonly connections: ConnectionPool;
  readonly shards: readonly [Shard, ...Shard[]];
  readonly brokers: Brokers;
  readonly backends: ResultBackends;
  readonly withdrawer: Withdrawer;
  readonly channels: Channels;
  readonly events: Events;
  readonly metricHooks: MetricHooks = {};
  /** One for each shard, by who registers and how. */
  readonly #registries = new Map<ChangeText, readonly Registry[]>();
  readonly #cancelers: readonly Canceler[];
  #isPinned: boolean;
  #pinning: Promise<void> | undefined;

  private constructor(
    readonly options: StoreOptions,
    redis: Connection,
    count: number,
    isPinned: boolean,
  ) {
    const { namespace, retention, targets, remotes, lock, goKeys, timeout, log } = options;
    const shards = shardIds(namespace, count).map(
      (id, index) => new Shard(index, redis, shardKeys(namespace, id), retention, upgrade),
    ) as [Shard, ...Shard[]];
    const [connections, channels] = [new ConnectionPool(redis), new Channels(redis)];
    this.redis = redis;
    this.connections = connections;
    this.shards = shards;
    this.channels = channels;
    this.#isPinned = isPinned;
    this.events = new Events(redis, channels, shards[0].keys.eventChannel);
    this.brokers = new Brokers(targets, remotes, { connections, store: redis, channels, lock, goKeys, timeout });
    this.backends = new ResultBackends(connections, options.backends, redis, retention.results, log);
    this.withdrawer = new Withdrawer(this.brokers, this.backends);
    const { brokers, backends, withdrawer, events, metricHooks } = this;
    this.#cancelers = shards.map(
      (shard) => new Canceler({ shard, targets, brokers, backends, withdrawer, events, metricHooks }),
    );
  }

  static async open(options: StoreOptions): Promise<Store> {
    const { broker: address, lock, remotes, backends, log } = options;
    await prepareLogins(
      address,
      [lock, ...remotes.values(), ...backends.values()].filter(
        (one): one is Address => one !== undefined && !("kind" in one),
      ),
      log,
    );
    const redis = new Connection(address, options);
    try {
      const stored = await readShardCount(redis, options.namespace);
      const count = options.shards ?? stored ?? 1;
      checkShardCount(stored, count);
      const store = new Store(options, redis, count, stored !== undefined);
      await Promise.all(store.shards.map((shard) => shard.readClock()));
      return store;
    } catch (error) {
      redis.close();
      throw error;
    }
  }

  get isClosed(): boolean {
    return this.connections.isClosed;
  }

  /** Stores the number of shards. It is called before the first write, so a process that only reads never sets it. */
  async pinShards(): Promise<void> {
    if (this.#isPinned) return;
    this.#pinning ??= this.shards[0]
      .readClock()
      .then(() => pinShardCount(this.redis, this.options.namespace, this.shards.length))
      .finally(() => {
        this.#pinning = undefined;
      });
    await this.#pinning;
    this.#isPinned = true;
  }

  /** Rejects if another process has stored a different number of shards since this one opened an empty namespace. */
  async checkShards(): Promise<void> {
    if (this.#isPinned || this.#pinning) return this.#pinning;
    const stored = await readShardCount(this.redis, this.options.namespace);
    checkShardCount(stored, this.shards.length);
    this.#isPinned ||= stored !== undefined;
  }

  async cancel(code: string, change: ChangeText): Promise<CancelReply> {
    if (!this.#isPinned) await this.checkShards();
    return this.cancelerOf(code).cancel(code, change);
  }

  async cancelAll(codes: readonly string[], change: ChangeText): Promise<CancelCounts> {
    await this.checkShards();
    const parts = [...groupBy(codes, (code) => this.cancelerOf(code))].map(([one, some]) =>
      one.cancelAll(some, change),
    );
    await Promise.allSettled(parts);
    return sumOf(await Promise.all(parts));
  }

  /** The time on Redis's clock. */
  get now(): number {
    return this.shards[0].clock.now;
  }

  shardOf(code: string): Shard {
    return this.shards[shardOfCode(code, this.shards.length)] as Shard;
  }

  cancelerOf(code: string): Canceler {
    return this.#cancelers[this.shardOf(code).index] as Canceler;
  }

  async register(
    definition: Definition,
    change: ChangeText,
    declared?: Declaration,
    conditions?: Conditions,
  ): Promise<RegisterResult> {
    const { code } = definition;
    if (!this.#isPinned) await this.pinShards();
    const shard = this.shardOf(code);
    if (!this.#registries.has(change))
      this.#registries.set(
        change,
        this.shards.map((one) => new Registry(one, change)),
      );
    const registry = this.#registries.get(change)?.[shard.index] as Registry;
    const registration = await (isTracing()
      ? inSpan("carillon.schedule", { "carillon.code": code }, undefined, (span) =>
          registry.register(definition, declared, carrierOf(span), conditions),
        )
      : registry.register(definition, declared, undefined, conditions));
    if (registration.changed) this.events.emit("schedule.changed", code, shard.clock.now);
    return registration;
  }

  /** What is stored under each of the codes, in their order. */
  async inspect(codes: readonly string[], mostRuns: number): Promise<StoredCode[]> {
    await this.checkShards();
    const parts = [...groupBy(codes, (code) => this.shardOf(code))].map(([shard, some]) =>
      inspect(shard, some, mostRuns),
    );
    const entries = new Map((await Promise.all(parts)).flat().map((entry) => [entry.code, entry]));
    return codes.map((code) => entries.get(code) as StoredCode);
  }

  /** Rejects unless every shard answers within a second, in a format that this release knows. */
  async checkReady(): Promise<void> {
    const silent = new CarillonError("UNAVAILABLE", `Redis at ${this.redis.address.label} does not answer`);
    if (!this.redis.isReady) throw silent;
    let timer: NodeJS.Timeout | undefined;
    const answers = Promise.all(this.shards.map((shard) => shard.readClock()));
    const patience = new Promise((_, reject) => {
      timer = setTimeout(reject, READY_WITHIN, silent);
    });
    await Promise.race([answers, patience]).finally(() => clearTimeout(timer));
  }

  close(): void {
    this.events.flush();
    this.channels.close();
    this.brokers.close();
    this.connections.close();
  }
}
