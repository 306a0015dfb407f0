// Converts tasks' outputs to the plain values that Node programs receive.
import { toPlain } from "../../base/json.js";
import type { Outputs } from "../outputs.js";
import { markersForNode } from "./celery-values.js";
import { untyped } from "./go-types.js";
import { fromNodeValue, NODE_VALUE } from "./node-values.js";

/** A result as a Node program sees it: null for no value, the value for one, and a list for several or for a group. */
export function resultOf(outputs: Outputs): unknown {
  if (Array.isArray(outputs)) return outputs.map(resultOf);
  const { types } = outputs;
  if (types?.[0] === NODE_VALUE) return fromNodeValue(outputs.values[0] ?? null);
  const values = outputs.values.map((value, index) =>
    toPlain(types ? untyped(types[index] ?? "", value) : markersForNode(value)),
  );
  return values.length > 1 ? values : (values[0] ?? null);
}
