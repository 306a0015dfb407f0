import { toPlain } from "../base/json.js";
import { CeleryProtocol } from "./celery/protocol.js";
import { GoProtocol } from "./go/protocol.js";
import { MACHINERY, VECNA } from "./go/wire.js";
import type { Family, Outputs, Protocol, ProtocolName } from "./protocol.js";
import { markersForNode } from "./values/celery-values.js";
import { untyped } from "./values/go-types.js";

const PROTOCOLS = new Map<ProtocolName, Protocol>([
  ["vecna", new GoProtocol(VECNA)],
  ["machinery", new GoProtocol(MACHINERY)],
  ["celery", new CeleryProtocol()],
]);

/** A protocol to read each family's receipts with. */
export const FAMILIES = new Map<Family, Protocol>(
  [...PROTOCOLS.values()].map((protocol) => [protocol.family, protocol]),
);

export function protocolOf(name: ProtocolName): Protocol {
  const protocol = PROTOCOLS.get(name);
  if (!protocol) throw new Error(`the protocol ${JSON.stringify(name)} is not known`);
  return protocol;
}

/** A result as a Node program sees it: null for no value, the value for one, and a list for several or for a group. */
export function resultOf(outputs: Outputs): unknown {
  if (Array.isArray(outputs)) return outputs.map(resultOf);
  const { types } = outputs;
  const values = outputs.values.map((value, index) =>
    toPlain(types ? untyped(types[index] ?? "", value) : markersForNode(value)),
  );
  return values.length > 1 ? values : (values[0] ?? null);
}
