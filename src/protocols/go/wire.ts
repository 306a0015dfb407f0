// Reads and writes the JSON of Vecna and machinery. A `Dialect` holds the few differences between the two.
import { integer, isObject, type Json, type JsonObject, jsonText, parseJson, stringifyJson } from "../../base/json.js";
import { Cache } from "../../base/lists.js";
import type { Output } from "../outputs.js";
import type { Typed } from "../values/go-types.js";

export interface Dialect {
  readonly defaultQueue: string;
  readonly id: "ID" | "UUID";
  readonly groupId: "GroupID" | "GroupUUID";
  readonly stateId: "TaskID" | "TaskUUID";
  readonly memberIds: "TaskIDs" | "TaskUUIDs";
  /** An argument's three field names. */
  readonly argument: readonly [name: string, type: string, value: string];
  /** The JSON text that precedes an argument's type, and the text between the type and the value. */
  readonly argumentStart: string;
  readonly argumentMiddle: string;
  readonly hasCanceledState: boolean;
  readonly hasCode: boolean;
  /** Its workers can also read from brokers other than Redis. */
  readonly hasOtherBrokers: boolean;
  readonly cachesParkedTasks: boolean;
  /** The workers parse an unsigned number as an `int64` and keep the bits, so 2^63 and above are sent as negative. */
  readonly readsUnsignedAsSigned: boolean;
}

export const VECNA: Dialect = {
  defaultQueue: "vecna_tasks",
  id: "ID",
  groupId: "GroupID",
  stateId: "TaskID",
  memberIds: "TaskIDs",
  argument: ["name", "type", "value"],
  argumentStart: '{"name":"","type":',
  argumentMiddle: ',"value":',
  hasCanceledState: true,
  hasCode: true,
  hasOtherBrokers: false,
  cachesParkedTasks: true,
  readsUnsignedAsSigned: true,
};

export const MACHINERY: Dialect = {
  defaultQueue: "machinery_tasks",
  id: "UUID",
  groupId: "GroupUUID",
  stateId: "TaskUUID",
  memberIds: "TaskUUIDs",
  argument: ["Name", "Type", "Value"],
  argumentStart: '{"Name":"","Type":',
  argumentMiddle: ',"Value":',
  hasCanceledState: false,
  hasCode: false,
  hasOtherBrokers: true,
  cachesParkedTasks: false,
  readsUnsignedAsSigned: false,
};

const lowered = new Cache<string, string>(4096);

function lowerCase(name: string): string {
  return lowered.get(name) ?? lowered.set(name, name.toLowerCase(), name.length);
}

/** Reads a field as Go does, matching its name in any letter case. Null counts as absent. */
export function fieldOf(struct: JsonObject, name: string): Json | undefined {
  const exact = struct[name];
  if (exact !== undefined) return exact ?? undefined;
  for (const key in struct) {
    if (key.length === name.length && lowerCase(key) === lowerCase(name)) return struct[key] ?? undefined;
  }
  return undefined;
}

export function textOf(struct: JsonObject, name: string): string {
  const value = fieldOf(struct, name) ?? "";
  if (typeof value !== "string") throw new Error(`its ${name} is not text`);
  return value;
}

export function numberOf(struct: JsonObject, name: string): number {
  const value = fieldOf(struct, name) ?? 0;
  if (!Number.isSafeInteger(value)) throw new Error(`its ${name} is not a whole number`);
  return value as number;
}

/** How many seconds Go workers wait before a retry, given how many they waited before the previous retry. */
export function fibonacciAfter(seconds: number): number {
  let [current, next] = [1, 2];
  while (current <= seconds) [current, next] = [next, current + next];
  return current;
}

export function structsOf(struct: JsonObject, name: string): JsonObject[] {
  const value = fieldOf(struct, name) ?? [];
  if (!Array.isArray(value) || !value.every(isObject)) throw new Error(`its ${name} is not a list of objects`);
  return value as JsonObject[];
}

export function parseStruct(text: string): JsonObject {
  const value = parseJson(text);
  if (!isObject(value)) throw new Error("it is not a JSON object");
  return value as JsonObject;
}

/** A signature's `Args` or a state's `Results`. */
export function typedListOf(struct: JsonObject, name: string): Typed[] {
  return structsOf(struct, name).map((item) =>
    typeof item.type === "string" && item.value !== undefined
      ? { type: item.type, value: item.value }
      : { type: textOf(item, "Type"), value: fieldOf(item, "Value") ?? null },
  );
}

const WIDE_UNSIGNED = new Set(["uint", "uint64", "[]uint", "[]uint64"]);

function withBits(value: Json, cast: (bits: number, whole: bigint) => bigint): Json {
  if (Array.isArray(value)) return value.map((item) => withBits(item, cast));
  return typeof value === "bigint" || Number.isSafeInteger(value) ? integer(cast(64, BigInt(value as number))) : value;
}

/** A value as it has to be written for the dialect's workers and clients to read it. */
export function wireValue(dialect: Dialect, type: string | undefined, value: Json): Json {
  return dialect.readsUnsignedAsSigned && WIDE_UNSIGNED.has(type ?? "") ? withBits(value, BigInt.asIntN) : value;
}

/** Like `typedListOf`, but undoes `wireValue`. Use it for a message or a state that was read from Redis. */
export function wireListOf(struct: JsonObject, name: string): Typed[] {
  return typedListOf(struct, name).map((item) =>
    WIDE_UNSIGNED.has(item.type) ? { type: item.type, value: withBits(item.value, BigInt.asUintN) } : item,
  );
}

export function outputOf(results: readonly Typed[]): Output {
  return { values: results.map(({ value }) => value), types: results.map(({ type }) => type) };
}

export function encodeArguments(dialect: Dialect, args: readonly Typed[]): string {
  const { argumentStart, argumentMiddle } = dialect;
  let text = "";
  for (const { type, value } of args) {
    const written = stringifyJson(wireValue(dialect, type, value));
    text += `${text ? "}," : "["}${argumentStart}${jsonText(type)}${argumentMiddle}${written}`;
  }
  return text ? `${text}}]` : "[]";
}

/** A copy of `struct` with `fields` first. They replace any fields of the same names, in any letter case. */
export function withFields(struct: JsonObject, fields: JsonObject): JsonObject {
  const replaced = Object.keys(fields).map((name) => name.toLowerCase());
  return {
    ...fields,
    ...Object.fromEntries(Object.entries(struct).filter(([name]) => !replaced.includes(name.toLowerCase()))),
  };
}
