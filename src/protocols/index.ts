// The registry of protocols.
import { CeleryProtocol } from "./celery/protocol.js";
import { GoProtocol } from "./go/protocol.js";
import { MACHINERY, VECNA } from "./go/wire.js";
import { HttpProtocol } from "./http/protocol.js";
import { NodeProtocol } from "./node/protocol.js";
import type { Protocol } from "./protocol.js";

/** Every protocol, keyed by the name that settings and stored routes use. */
const PROTOCOLS = byName({
  vecna: new GoProtocol(VECNA),
  machinery: new GoProtocol(MACHINERY),
  celery: new CeleryProtocol(),
  node: new NodeProtocol(),
  http: new HttpProtocol(),
});

export type ProtocolName = Parameters<typeof PROTOCOLS.get>[0];
export const PROTOCOL_NAMES = [...PROTOCOLS.keys()] as [ProtocolName, ...ProtocolName[]];

function byName<Name extends string>(all: Record<Name, Protocol>): ReadonlyMap<Name, Protocol> {
  return new Map(Object.entries(all) as [Name, Protocol][]);
}

export function protocolOf(name: string): Protocol {
  const protocol = PROTOCOLS.get(name as ProtocolName);
  if (!protocol) throw new Error(`the protocol ${JSON.stringify(name)} is not known`);
  return protocol;
}

/** A protocol that reads the receipts of this family. Undefined for a family that only a later release knows. */
export function protocolOfFamily(family: string): Protocol | undefined {
  return [...PROTOCOLS.values()].findLast((protocol) => protocol.family === family);
}
