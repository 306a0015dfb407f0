// The brokers of one process's targets. Each is opened when it is first needed.
import { CarillonError, invalid } from "../base/errors.js";
import type { Route } from "../protocols/route.js";
import { type Routes, targetText } from "../workflow/definition.js";
import type { Broker, BrokerAddress, BrokerContext } from "./broker.js";
import { brokerKindOf } from "./index.js";

type Place = Route | Pick<Route, "remote">;

export class Brokers {
  /** The store's own Redis, which is the broker of every target that names no other. */
  readonly home: Broker;
  readonly #opened = new Map<string, Broker>();

  /** `remotes` has the address of each target that has a broker of its own. */
  constructor(
    private readonly targets: Routes,
    private readonly remotes: ReadonlyMap<string, BrokerAddress>,
    readonly context: BrokerContext,
  ) {
    this.home = brokerKindOf({}).open(context.store.address, context);
  }

  /** Undefined if the route was stored with a broker that this process's settings do not name. */
  find(place: Place): Broker | undefined {
    const { remote } = place;
    if (remote === undefined) return this.home;
    if ("protocol" in place && !this.#serves(remote, place)) return undefined;
    const address = this.remotes.get(remote);
    if (address && !this.#opened.has(remote)) {
      if (this.context.connections.isClosed)
        throw new CarillonError("CLOSED", "the connection to Redis has been closed");
      this.#opened.set(remote, brokerKindOf(this.targets.get(remote) ?? {}).open(address, this.context));
    }
    return this.#opened.get(remote);
  }

  /** Like `find`, but throws `UNAVAILABLE` if this process's settings do not name the broker. */
  get(place: Place): Broker {
    const broker = this.find(place);
    if (broker) return broker;
    throw new CarillonError(
      "UNAVAILABLE",
      `${targetText(place.remote ?? "")} has a broker of its own, which this process's settings do not name`,
    );
  }

  /** Returns one ability of the route's broker, or throws if it is missing. `lack` completes the error's message. */
  require<Name extends keyof Broker>(place: Place, ability: Name, lack: string): NonNullable<Broker[Name]> {
    const broker = this.get(place);
    const found = broker[ability];
    if (!found) throw invalid("target", `${broker.label} ${lack}`);
    return found;
  }

  /** A route that was stored for another kind of broker, or for workers of another family, must not go to this one. */
  #serves(remote: string, stored: Route): boolean {
    const current = this.targets.get(remote);
    return stored.broker === current?.broker && (stored.broker === undefined || stored.protocol === current?.protocol);
  }

  close(): void {
    for (const broker of [this.home, ...this.#opened.values()]) broker.close?.();
  }
}
