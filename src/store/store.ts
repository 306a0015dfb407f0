// Everything that one process holds open in Redis.

import { CarillonError } from "../base/errors.js";
import type { Routes } from "../workflow/definition.js";
import type { Address } from "./address.js";
import { Backends } from "./backends.js";
import { Canceler } from "./cancel.js";
import { Channels } from "./channels.js";
import { Connection, type ConnectionOptions } from "./connection.js";
import type { GoKeys } from "./keys.js";
import { shardKeys } from "./keys.js";
import { Registry } from "./registry.js";
import { Script } from "./script.js";
import { Shard } from "./shard.js";
import { Withdrawer } from "./withdraw.js";

const HELLO = new Script<number>("hello");

export interface StoreOptions extends ConnectionOptions {
  readonly broker: Address;
  readonly namespace: string;
  readonly retention: number;
  readonly goKeys: GoKeys;
  readonly targets: Routes;
  /** By target. Undefined for a target whose result backend is not Redis. */
  readonly backends: ReadonlyMap<string, Address | undefined>;
}

export class Store {
  readonly shard: Shard;
  readonly registry: Registry;
  readonly canceler: Canceler;
  readonly withdrawer: Withdrawer;
  readonly goKeys: GoKeys;
  readonly backends: Backends;
  readonly channels: Channels;
  readonly #connections = new Map<string, Connection>();
  isClosed = false;

  private constructor(private readonly options: StoreOptions) {
    const connection = this.connectionTo(options.broker);
    this.shard = new Shard(connection, shardKeys(options.namespace, 0), options.retention);
    this.channels = new Channels(connection);
    this.registry = new Registry(this.shard);
    this.backends = new Backends((target) => this.backendOf(target), options.retention, options.log);
    this.goKeys = options.goKeys;
    this.withdrawer = new Withdrawer(connection, this.goKeys);
    const [vecnaTarget] = [...options.targets].find(([, { protocol }]) => protocol === "vecna") ?? [];
    const { shard, backends, withdrawer, goKeys } = this;
    this.canceler = new Canceler({ shard, backends, withdrawer, goKeys, vecnaTarget });
  }

  static async open(options: StoreOptions): Promise<Store> {
    const store = new Store(options);
    try {
      store.shard.clock.observe(await store.shard.run(HELLO, []));
      return store;
    } catch (error) {
      store.close();
      throw error;
    }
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

  /** A target that this process has not been told of is taken to keep its states beside its queue. */
  backendOf(target: string): Connection | undefined {
    const { backends, broker } = this.options;
    const address = backends.has(target) ? backends.get(target) : broker;
    return address && this.connectionTo(address);
  }

  close(): void {
    this.isClosed = true;
    this.channels.close();
    for (const connection of this.#connections.values()) connection.close();
  }
}
