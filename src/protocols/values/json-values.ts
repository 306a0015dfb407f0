// Values for a service that knows only JSON. Numbers keep their digits, a Date becomes ISO 8601 text, and bytes base64.
import { invalid } from "../../base/errors.js";
import { isObject, type Json } from "../../base/json.js";
import { ValueReader } from "../../base/values.js";
import type { Outputs } from "../outputs.js";
import { markersAsText } from "./celery-values.js";
import { untyped } from "./go-types.js";
import { fromNodeValue, NODE_VALUE } from "./node-values.js";

/** In an `Output`, the type of a value in this form. */
export const JSON_VALUE = "json";

function asText(value: object): Json | undefined {
  return value instanceof Uint8Array ? Buffer.from(value).toString("base64") : undefined;
}

export function jsonValueReader(limit: number, what: string): ValueReader {
  return new ValueReader(asText, limit, what);
}

export function checkFinite<T extends Json>(value: T): T {
  if (typeof value === "number" && !Number.isFinite(value)) throw invalid("", `holds ${value}, which JSON lacks`);
  if (Array.isArray(value) || isObject(value)) for (const item of Object.values(value)) checkFinite(item as Json);
  return value;
}

/** The earlier result in the shape that `result()` gives, but with its numbers as they were written. */
export function exactResultOf(outputs: Outputs): unknown {
  if (Array.isArray(outputs)) return outputs.map(exactResultOf);
  const { types } = outputs;
  const values = outputs.values.map((value, index) => {
    if (!types) return markersAsText(value);
    return types[index] === NODE_VALUE ? fromNodeValue(value) : untyped(types[index] ?? "", value);
  });
  return values.length > 1 ? values : (values[0] ?? null);
}
