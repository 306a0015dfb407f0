// Values in Celery's JSON. A type that JSON lacks is written as a "marker": {"__type__": t, "__value__": v}.
import { isDate } from "node:util/types";
import { DateTime } from "luxon";
import { invalid, mapItems, quote, within } from "../../base/errors.js";
import { isObject, type Json, type JsonObject } from "../../base/json.js";
import { isBase64 } from "../../base/values.js";

interface Marker extends JsonObject {
  __type__: Json;
  __value__: Json;
}

/** Python refuses to read an integer of more than 4,300 digits. */
const TOO_LARGE = 10n ** 4300n;
const TIME = String.raw`(?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{3}|\.\d{6})?)?(?:[+-](?:[01]\d|2[0-3]):[0-5]\d)?`;
const DATE_TIME = new RegExp(String.raw`^(?!0000)(\d{4}-\d\d-\d\d)(?:T${TIME})?$`);

function isDateTime(value: Json): boolean {
  const day = typeof value === "string" ? DATE_TIME.exec(value)?.[1] : undefined;
  return day !== undefined && DateTime.fromISO(day).isValid;
}

function matches(pattern: RegExp): (value: Json | undefined) => boolean {
  return (value) => typeof value === "string" && pattern.test(value);
}

const CHECKS = new Map<Json, (value: Json) => boolean>([
  ["datetime", isDateTime],
  ["date", isDateTime],
  ["time", matches(new RegExp(`^${TIME}$`))],
  ["decimal", matches(/^[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,9})?|NaN|Infinity)$/i)],
  [
    "uuid",
    (value) =>
      isObject(value) && Object.keys(value).length === 1 && matches(/^[\da-f]{32}$/i)((value as JsonObject).hex),
  ],
  ["bytes", (value) => typeof value === "string"],
  ["base64", (value) => typeof value === "string" && isBase64(value)],
]);

function isMarker(value: unknown): value is Marker {
  return isObject(value) && "__type__" in value && "__value__" in value && Object.keys(value).length === 2;
}

export function asMarker(value: object): Json | undefined {
  if (value instanceof Uint8Array) return { __type__: "base64", __value__: Buffer.from(value).toString("base64") };
  if (!isDate(value) || Number.isNaN(value.getTime())) return undefined;
  return { __type__: "datetime", __value__: pythonTime(value.getTime()) };
}

/** Throws for a value that Python cannot decode. A Celery worker would drop the message and record nothing. */
export function checkDecodable(value: Json): void {
  if (typeof value === "bigint" && (value >= TOO_LARGE || -value >= TOO_LARGE)) {
    throw invalid("", "has more than the 4,300 digits that Python reads");
  }
  if (isMarker(value)) {
    const check = CHECKS.get(value.__type__);
    if (!check)
      throw invalid("__type__", `must be one of ${[...CHECKS.keys()].join(", ")}, which are all that Celery decodes`);
    if (!check(value.__value__)) throw invalid("__value__", `is not a ${value.__type__} that Python can read`);
  } else if (Array.isArray(value)) {
    mapItems(value, checkDecodable);
  } else if (isObject(value)) {
    for (const [key, item] of Object.entries(value)) within(`[${quote(key)}]`, () => checkDecodable(item as Json));
  }
}

export function checkKeywords(kwargs: JsonObject): void {
  if (isMarker(kwargs))
    throw invalid("", "must not consist of __type__ and __value__, which Celery reads as one value");
  checkDecodable(kwargs);
}

function mapMarkers(value: Json, convert: (marker: Marker) => unknown): unknown {
  if (isMarker(value)) return CHECKS.get(value.__type__)?.(value.__value__) ? convert(value) : value;
  if (Array.isArray(value)) return value.map((item) => mapMarkers(item, convert));
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapMarkers(item as Json, convert)]));
}

function bytesOf({ __type__: type, __value__: value }: Marker): Buffer | undefined {
  return type === "base64" || type === "bytes"
    ? Buffer.from(value as string, type === "bytes" ? "utf8" : "base64")
    : undefined;
}

/** Converts bytes to a Buffer, and a datetime with an offset to a Date. Other markers have no Node type and stay. */
export function markersForNode(value: Json): unknown {
  return mapMarkers(value, (marker) => {
    const isInstant = marker.__type__ === "datetime" && /T.*[+-]\d\d:\d\d$/.test(marker.__value__ as string);
    return isInstant ? new Date(marker.__value__ as string) : (bytesOf(marker) ?? marker);
  });
}

function textOf(marker: Marker): Json {
  if (marker.__type__ !== "uuid") return bytesOf(marker)?.toString("base64") ?? marker.__value__;
  return ((marker.__value__ as JsonObject).hex as string).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** Converts every marker to its text, which for bytes is base64. */
export function markersAsText(value: Json): Json {
  return mapMarkers(value, textOf) as Json;
}

/** Converts bytes to a `[]byte`, and every other marker to its text. */
export function markersForGo(value: Json): Json {
  return mapMarkers(value, (marker) =>
    bytesOf(marker) ? { type: "[]byte", value: textOf(marker) } : textOf(marker),
  ) as Json;
}

export function pythonTime(instant: number | undefined): string | null {
  return instant === undefined ? null : new Date(instant).toISOString().replace("Z", "+00:00");
}
