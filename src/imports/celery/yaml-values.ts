// Prepares a schedule for the YAML writer, so that `apply` reads every value back as it was.
import { Scalar } from "yaml";
import { isObject, WholeFloat } from "../../base/json.js";

/** Text that is safe without quotes. Elsewhere, the writer's choice could lose white space or make `<<` a merge. */
const PLAIN_TEXT = /^\w[\w .:/,;=*+-]*$/;
const DATA_KEYS = ["args", "kwargs", "headers"];

function scalar(value: unknown, look: Partial<Scalar>): Scalar {
  return Object.assign(new Scalar(value), look);
}

function exact(value: unknown): unknown {
  if (typeof value === "string") return PLAIN_TEXT.test(value) ? value : scalar(value, { type: Scalar.QUOTE_DOUBLE });
  if (value instanceof WholeFloat) return scalar(value.value, { minFractionDigits: 1 });
  if (Array.isArray(value)) return value.map(exact);
  if (!isObject(value)) return value;
  return new Map(Object.entries(value).map(([key, item]) => [exact(key), exact(item)]));
}

export function forYaml(schedule: Readonly<Record<string, unknown>>): Record<string, unknown> {
  const run = Object.entries(schedule.run as object).map(([key, value]) => [
    key,
    DATA_KEYS.includes(key) ? exact(value) : value,
  ]);
  return { ...schedule, run: Object.fromEntries(run) };
}
