// Everything that one process holds open in Redis.
import { CarillonError, messageOf, quote } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import type { Probes } from "../base/metric-hooks.js";
import { carrierOf, inSpan, isTracing } from "../base/tracing.js";
import type { Route } from "../protocols/protocol.js";
import { type Address, warningOn } from "../redis/address.js";
import { Channels } from "../redis/channels.js";
import { Connection, type ConnectionOptions } from "../redis/connection.js";
import { Backends } from "../results/backends.js";
import type { Definition, Routes } from "../workflow/definition.js";
import { Canceler } from "./cancel/cancel.js";
import { type Counts, sumOf } from "./cancel/run-closer.js";
import { type Entry, inspect } from "./catalog.js";
import { Events } from "./events.js";
import { type GoKeys, type PeriodicTask, periodicLockKey, shardIds, shardKeys, shardOfCode } from "./keys.js";
import { type Declaration, type Registration, Registry } from "./registry.js";
import type { CancelReply } from "./reports.js";
import { Shard } from "./shard.js";
import { checkShardCount, pinShardCount, readShardCount } from "./shard-count.js";
import { Withdrawer } from "./withdraw.js";

const READY_WITHIN = 1000;

export interface StoreOptions extends ConnectionOptions {
  readonly broker: Address;
  /** The Redis that holds locks, if that is not the broker. */
  readonly lock: Address | undefined;
  readonly namespace: string;
  /** Undefined to go by what is stored. */
  readonly shards: number | undefined;
  /** The targets whose queues are not at the broker. */
  readonly remotes: ReadonlyMap<string, Address>;
  readonly retention: number;
  readonly goKeys: GoKeys;
  readonly targets: Routes;
  /** By target. Undefined for a target whose result backend is not Redis. */
  readonly backends: ReadonlyMap<string, Address | undefined>;
}

/** Fetches the passwords that can change, and warns of certificates that go unchecked. */
async function prepareLogins({ broker, lock, remotes, backends, log }: StoreOptions): Promise<void> {
  const addresses = [broker, lock, ...remotes.values(), ...backends.values()].filter((one) => one !== undefined);
  for (const warning of new Set(addresses.map(warningOn))) if (warning) log.warn({}, warning);
  const fetched = addresses.map(async ({ password }) => typeof password === "object" && password.refresh());
  // Only the broker has to be there at the start.
  for (const other of fetched.slice(1))
    other.catch((error: unknown) => log.warn({ error: messageOf(error) }, "could not get the password"));
  await Promise.allSettled(fetched);
  await fetched[0];
}

export class Store {
  readonly broker: Connection;
  readonly shards: readonly [Shard, ...Shard[]];
  readonly withdrawer: Withdrawer;
  readonly goKeys: GoKeys;
  readonly backends: Backends;
  readonly channels: Channels;
  readonly events: Events;
  readonly probes: Probes = {};
  readonly #registries: readonly Registry[];
  readonly #cancelers: readonly Canceler[];
  readonly #connections = new Map<string, Connection>();
  isClosed = false;

  #isPinned: boolean;
  #pinning: Promise<void> | undefined;

  private constructor(
    readonly options: StoreOptions,
    broker: Connection,
    count: number,
    isPinned: boolean,
  ) {
    const { namespace, retention, goKeys, log } = options;
    this.broker = broker;
    this.#connections.set(broker.address.label, broker);
    this.#isPinned = isPinned;
    const shards = shardIds(namespace, count).map(
      (id, index) => new Shard(index, broker, shardKeys(namespace, id), retention),
    );
    this.shards = shards as [Shard, ...Shard[]];
    this.goKeys = goKeys;
    this.channels = new Channels(this.broker);
    this.events = new Events(this.broker, this.channels, this.shards[0].keys.eventChannel);
    this.backends = new Backends((target) => this.backendOf(target), retention, log);
    this.withdrawer = new Withdrawer((route) => this.findConnectionOf(route), goKeys, this.backends);
    const [vecnaTarget] = [...options.targets].find(([, { protocol }]) => protocol === "vecna") ?? [];
    const { backends, withdrawer, events, probes } = this;
    const unlock = (tasks: readonly PeriodicTask[]): Promise<void> => this.unlockPeriodic(tasks);
    this.#registries = shards.map((shard) => new Registry(shard));
    this.#cancelers = shards.map(
      (shard) => new Canceler({ shard, backends, withdrawer, events, probes, goKeys, vecnaTarget, unlock }),
    );
  }

  static async open(options: StoreOptions): Promise<Store> {
    await prepareLogins(options);
    const broker = new Connection(options.broker, options);
    try {
      const stored = await readShardCount(broker, options.namespace);
      const count = options.shards ?? stored ?? 1;
      checkShardCount(stored, count);
      const store = new Store(options, broker, count, stored !== undefined);
      await Promise.all(store.shards.map((shard) => shard.readClock()));
      return store;
    } catch (error) {
      broker.close();
      throw error;
    }
  }

  /** Before the first write, so that merely looking at an empty namespace decides nothing. */
  async pinShards(): Promise<void> {
    if (this.#isPinned) return;
    this.#pinning ??= this.shards[0]
      .readClock()
      .then(() => pinShardCount(this.broker, this.options.namespace, this.shards.length))
      .finally(() => {
        this.#pinning = undefined;
      });
    await this.#pinning;
    this.#isPinned = true;
  }

  /** A process that opened an empty namespace may since have been proved wrong about where codes lie. */
  async checkShards(): Promise<void> {
    if (this.#isPinned || this.#pinning) return this.#pinning;
    const stored = await readShardCount(this.broker, this.options.namespace);
    checkShardCount(stored, this.shards.length);
    this.#isPinned ||= stored !== undefined;
  }

  async cancel(code: string): Promise<CancelReply> {
    if (!this.#isPinned) await this.checkShards();
    return this.cancelerOf(code).cancel(code);
  }

  async cancelAll(codes: readonly string[]): Promise<Counts> {
    await this.checkShards();
    const parts = [...groupBy(codes, (code) => this.cancelerOf(code))].map(([one, some]) => one.cancelAll(some));
    await Promise.allSettled(parts);
    return sumOf(await Promise.all(parts));
  }

  /** Frees Vecna's locks on periodic tasks that are gone. One that cannot be reached expires at its task's next occurrence. */
  async unlockPeriodic(tasks: readonly PeriodicTask[]): Promise<void> {
    const { lock, broker, log } = this.options;
    if (tasks.length === 0) return;
    await this.connectionTo(lock ?? broker)
      .repeatable((redis) => Promise.all(tasks.map((task) => redis.del(periodicLockKey(task)))))
      .catch((error: unknown) =>
        log.warn({ error: messageOf(error) }, "could not free Vecna's lock on a periodic task"),
      );
  }

  /** Redis's present. */
  get now(): number {
    return this.shards[0].clock.now;
  }

  shardOf(code: string): Shard {
    return this.shards[shardOfCode(code, this.shards.length)] as Shard;
  }

  cancelerOf(code: string): Canceler {
    return this.#cancelers[this.shardOf(code).index] as Canceler;
  }

  async register(definition: Definition, declared?: Declaration): Promise<Registration> {
    const { code } = definition;
    if (!this.#isPinned) await this.pinShards();
    const shard = this.shardOf(code);
    const registry = this.#registries[shard.index] as Registry;
    const registration = await (isTracing()
      ? inSpan("carillon.schedule", { "carillon.code": code }, undefined, (span) =>
          registry.register(definition, declared, carrierOf(span)),
        )
      : registry.register(definition, declared));
    if (registration.changed) this.events.emit("schedule.changed", code, shard.clock.now);
    return registration;
  }

  /** What is stored under each of the codes, in their order. */
  async inspect(codes: readonly string[], mostRuns: number): Promise<Entry[]> {
    await this.checkShards();
    const parts = [...groupBy(codes, (code) => this.shardOf(code))].map(([shard, some]) =>
      inspect(shard, some, mostRuns),
    );
    const entries = new Map((await Promise.all(parts)).flat().map((entry) => [entry.code, entry]));
    return codes.map((code) => entries.get(code) as Entry);
  }

  /** Rejects unless every shard answers within a second, in a format that this release knows. */
  async checkReady(): Promise<void> {
    const silent = new CarillonError("UNAVAILABLE", `Redis at ${this.broker.address.label} does not answer`);
    if (!this.broker.isReady) throw silent;
    let timer: NodeJS.Timeout | undefined;
    const answers = Promise.all(this.shards.map((shard) => shard.readClock()));
    const patience = new Promise((_, reject) => {
      timer = setTimeout(reject, READY_WITHIN, silent);
    });
    await Promise.race([answers, patience]).finally(() => clearTimeout(timer));
  }

  /** One connection for each database, opened when it is first needed. */
  connectionTo(address: Address): Connection {
    const known = this.#connections.get(address.label);
    if (known) return known;
    if (this.isClosed) throw new CarillonError("CLOSED", "the connection to Redis has been closed");
    const connection = new Connection(address, { ...this.options, replicas: 0 });
    this.#connections.set(address.label, connection);
    return connection;
  }

  /** The connection to the server that holds a route's queue. */
  findConnectionOf({ remote }: Pick<Route, "remote">): Connection | undefined {
    const address = remote === undefined ? this.options.broker : this.options.remotes.get(remote);
    return address && this.connectionTo(address);
  }

  reach(route: Pick<Route, "remote">): Connection {
    const connection = this.findConnectionOf(route);
    if (connection) return connection;
    throw new CarillonError(
      "UNAVAILABLE",
      `the target ${quote(route.remote ?? "")} has a broker of its own, which this process's settings do not name`,
    );
  }

  /** A target that this process has not been told of is taken to keep its states beside its queue. */
  backendOf(target: string): Connection | undefined {
    const { backends, broker } = this.options;
    const address = backends.has(target) ? backends.get(target) : broker;
    return address && this.connectionTo(address);
  }

  close(): void {
    this.isClosed = true;
    this.events.flush();
    this.channels.close();
    for (const connection of this.#connections.values()) connection.close();
  }
}
