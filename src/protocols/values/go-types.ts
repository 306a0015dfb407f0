// The types that Vecna and machinery can pass to a Go function. Any other type or value harms the worker.
import { invalid, mapItems, quote } from "../../base/errors.js";
import { float, integer, isObject, type Json, stringifyJson, WholeFloat } from "../../base/json.js";
import { suggestion } from "../../base/schema.js";
import { isBase64, kindOf } from "../../base/values.js";

export interface Typed {
  readonly type: string;
  readonly value: Json;
}

const INTEGER_RANGES = new Map<string, [bigint, bigint]>();
for (const size of ["", "8", "16", "32", "64"]) {
  const bits = BigInt(size || "64");
  INTEGER_RANGES.set(`int${size}`, [-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n]);
  INTEGER_RANGES.set(`uint${size}`, [0n, 2n ** bits - 1n]);
}
const SCALARS = ["bool", "string", "float32", "float64", ...INTEGER_RANGES.keys()];
const TYPES = new Set([...SCALARS, ...SCALARS.map((type) => `[]${type}`), "[]byte"]);

export function isGoType(type: string): boolean {
  return TYPES.has(type);
}

function isBytes(type: string): boolean {
  return type === "[]byte" || type === "[]uint8";
}

export function bytesAsTyped(value: object): Json | undefined {
  return value instanceof Uint8Array ? { type: "[]byte", value: Buffer.from(value).toString("base64") } : undefined;
}

function checkScalar(type: string, given: Json): Json {
  const value = given instanceof WholeFloat ? given.value : given;
  const isNumber = typeof value === "number" || typeof value === "bigint";
  if (type === "float64" && typeof value === "number" && Number.isFinite(value)) return given;
  const misfit = (): Error =>
    invalid("", `${isNumber ? stringifyJson(given) : kindOf(given)} does not fit the Go type ${type}`);
  if (type === "bool" || type === "string") {
    if (typeof value !== (type === "bool" ? "boolean" : "string")) throw misfit();
    return value;
  }
  if (!isNumber) throw misfit();
  const range = INTEGER_RANGES.get(type);
  if (!range) {
    if (!Number.isFinite(type === "float32" ? Math.fround(Number(value)) : Number(value))) throw misfit();
    return given;
  }
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    throw Number.isInteger(value) ? invalid("", `${value} may have lost digits; give it as a bigint`) : misfit();
  }
  if (type === "int64" && typeof value === "number") return value || 0;
  if (value < range[0] || value > range[1]) throw misfit();
  return integer(BigInt(value));
}

/** The value in the form that Go reads as `type`. */
export function checkTyped(type: string, value: Json): Typed {
  if (!TYPES.has(type)) {
    throw invalid("type", `${quote(type)} is not a type that Go workers take${suggestion(type, TYPES)}`);
  }
  if (!type.startsWith("[]")) return { type, value: checkScalar(type, value) };
  if (isBytes(type) && isObject(value) && value.type === "[]byte") return checkTyped(type, value.value as Json);
  if (isBytes(type) && typeof value === "string") {
    if (!isBase64(value)) throw invalid("", `text for ${type} must be base64`);
    return { type, value };
  }
  // Go writes a nil slice as null.
  if (value === null) return { type, value: [] };
  if (!Array.isArray(value)) throw invalid("", `${kindOf(value)} does not fit the Go type ${type}`);
  const element = type === "[]byte" ? "uint8" : type.slice(2);
  return { type, value: mapItems(value, (item) => checkScalar(element, item)) };
}

function scalarTypeOf(value: Json): string {
  if (typeof value === "boolean") return "bool";
  if (typeof value === "string") return "string";
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return "int64";
  if (typeof value === "number" || value instanceof WholeFloat) return "float64";
  throw invalid(
    "",
    `is ${kindOf(value)}, and Go workers take only booleans, numbers, text, bytes and flat lists of one of these; if all your workers are Node workers, set protocol: node`,
  );
}

function typeOf(value: Json): string {
  if (!Array.isArray(value)) return scalarTypeOf(value);
  const types = new Set(mapItems(value, scalarTypeOf));
  if (types.has("float64")) types.delete("int64");
  const [type = "string", other] = types;
  if (other) throw invalid("", `mixes ${type} and ${other}, and a Go slice has one type`);
  return `[]${type}`;
}

function namesItsType(value: Json): value is { type: string; value: Json } {
  if (!isObject(value) || typeof value.type !== "string" || !("value" in value)) return false;
  return Object.keys(value).length === 2;
}

/** Pairs a value with its Go type, which is inferred unless the value is given as `{type, value}`. */
export function typed(value: Json): Typed {
  if (typeof value === "string") return { type: "string", value };
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) return { type: "int64", value };
  return namesItsType(value) ? checkTyped(value.type, value.value) : checkTyped(typeOf(value), value);
}

/** The form in which an argument is stored: checked, and with a type only if it needs one. */
export function storedArgument(value: Json): Json {
  const checked = typed(value);
  // A whole float needs its type. Otherwise `get` would return a plain number, which would register again as an int64.
  const isWhole = (item: Json): boolean => item instanceof WholeFloat;
  return namesItsType(value) || (Array.isArray(value) ? value.some(isWhole) : isWhole(value)) ? { ...checked } : value;
}

/** Drops the type from a value if `typed` would infer the same type anyway. */
export function simplest({ type, value }: Typed): Json {
  return !isBytes(type) && typeOf(value) === type ? value : { type, value };
}

/** A Go value without its type: bytes become a Buffer, and a float stays a float even if it is whole. */
export function untyped(type: string, value: Json): unknown {
  if (isBytes(type) && (typeof value === "string" || Array.isArray(value))) {
    return typeof value === "string" ? Buffer.from(value, "base64") : Buffer.from(value.map(Number));
  }
  if (value === null && TYPES.has(type) && type.startsWith("[]")) return untyped(type, []);
  if (Array.isArray(value) && type.startsWith("[]float")) return value.map((item) => untyped(type.slice(2), item));
  const isNumber = typeof value === "number" || typeof value === "bigint";
  return type.startsWith("float") && isNumber ? float(Number(value)) : value;
}
