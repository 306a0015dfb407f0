// Everything that one process holds open in Redis.
import { CarillonError } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import type { Probes } from "../base/probes.js";
import { carrierOf, inSpan, isTracing } from "../base/tracing.js";
import type { Route } from "../protocols/protocol.js";
import type { Definition, Routes } from "../workflow/definition.js";
import type { Address } from "./address.js";
import { Backends } from "./backends.js";
import { Canceler } from "./cancel.js";
import { type Entry, inspect } from "./catalog.js";
import { Channels } from "./channels.js";
import { Connection, type ConnectionOptions } from "./connection.js";
import { Events } from "./events.js";
import { type GoKeys, shardKeys, shardOfCode } from "./keys.js";
import { type Declaration, type Registration, Registry } from "./registry.js";
import { Shard } from "./shard.js";
import { Withdrawer } from "./withdraw.js";

const READY_WITHIN = 1000;

export interface StoreOptions extends ConnectionOptions {
  readonly broker: Address;
  readonly namespace: string;
  readonly shards: number;
  readonly retention: number;
  readonly goKeys: GoKeys;
  readonly targets: Routes;
  /** By target. Undefined for a target whose result backend is not Redis. */
  readonly backends: ReadonlyMap<string, Address | undefined>;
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

  private constructor(readonly options: StoreOptions) {
    const { namespace, retention, goKeys, log } = options;
    this.broker = this.connectionTo(options.broker);
    const shards = Array.from(
      { length: options.shards },
      (_, index) => new Shard(index, this.broker, shardKeys(namespace, index), retention),
    );
    this.shards = shards as [Shard, ...Shard[]];
    this.goKeys = goKeys;
    this.channels = new Channels(this.broker);
    this.events = new Events(this.broker, this.channels, this.shards[0].keys.eventChannel);
    this.backends = new Backends((target) => this.backendOf(target), retention, log);
    this.withdrawer = new Withdrawer(this.broker, goKeys);
    const [vecnaTarget] = [...options.targets].find(([, { protocol }]) => protocol === "vecna") ?? [];
    const { backends, withdrawer, events, probes } = this;
    this.#registries = shards.map((shard) => new Registry(shard));
    this.#cancelers = shards.map(
      (shard) => new Canceler({ shard, backends, withdrawer, events, probes, goKeys, vecnaTarget }),
    );
  }

  static async open(options: StoreOptions): Promise<Store> {
    const store = new Store(options);
    try {
      await Promise.all(store.shards.map((shard) => shard.readClock()));
      return store;
    } catch (error) {
      store.close();
      throw error;
    }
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
    const connection = new Connection(address, this.options);
    this.#connections.set(address.label, connection);
    return connection;
  }

  /** The connection to the server that holds a route's queue. */
  findConnectionOf(_route: Route): Connection | undefined {
    return this.broker;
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
