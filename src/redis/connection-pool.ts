// One process's connections: one for each database, opened when it is first needed.
import { CarillonError, messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { type Address, tlsWarningFor } from "./address.js";
import { Connection } from "./connection.js";

export class ConnectionPool {
  readonly #connections = new Map<string, Connection>();
  #isClosed = false;

  /** `first` is the store's connection. The others share its options, except that they do not wait for replicas. */
  constructor(private readonly first: Connection) {
    this.#connections.set(first.address.label, first);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  get(address: Address): Connection {
    const known = this.#connections.get(address.label);
    if (known) return known;
    if (this.#isClosed) throw new CarillonError("CLOSED", "the connection to Redis has been closed");
    const connection = new Connection(address, { ...this.first.options, replicas: 0 });
    this.#connections.set(address.label, connection);
    return connection;
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#connections.values()) connection.close();
  }
}

/**
 * Fetches the passwords that can change, and warns of certificates that are not verified. It rejects only if the
 * password of `first` cannot be fetched.
 */
export async function prepareLogins(first: Address, others: readonly Address[], log: Logger): Promise<void> {
  const addresses = [first, ...others];
  for (const warning of new Set(addresses.map(tlsWarningFor))) if (warning) log.warn({}, warning);
  const fetched = addresses.map(async ({ password }) => typeof password === "object" && password.refresh());
  for (const other of fetched.slice(1))
    other.catch((error: unknown) => log.warn({ error: messageOf(error) }, "could not get the password"));
  await Promise.allSettled(fetched);
  await fetched[0];
}
