// Values on the Node protocol. They are JSON, in which an object with a single reserved key, a "tag", stands for a
// Date, a bigint or bytes. A program's own object that looks like a tag is wrapped in another tag, so it arrives as it
// was given.
import { isDate } from "node:util/types";
import { invalid } from "../../base/errors.js";
import { isObject, type Json, type JsonObject, WholeFloat } from "../../base/json.js";
import { type ExactForms, isBase64, ValueReader } from "../../base/values.js";

/** In an `Output`, the type of a value in this form. */
export const NODE_VALUE = "js";

const TAG = "$carillon.";
const WRAPPED = `${TAG}object`;

function readDate(text: string): Date | undefined {
  const [, month, day] = /^([+-]?\d{4,6}-\d\d)-(\d\d)T.*(?:Z|[+-]\d\d:\d\d)$/.exec(text) ?? [];
  // JavaScript would read 30 February as a day in March.
  const exists = new Date(`${month}-${day}T00:00:00Z`).getUTCDate() === Number(day);
  return exists && !Number.isNaN(Date.parse(text)) ? new Date(text) : undefined;
}

/** Each tag's reader. It gives undefined for text that the tag cannot hold. */
const READERS = new Map<string, (text: string) => unknown>([
  [`${TAG}date`, readDate],
  [`${TAG}bigint`, (text) => (/^-?\d+$/.test(text) ? BigInt(text) : undefined)],
  [`${TAG}bytes`, (text) => (isBase64(text) ? Buffer.from(text, "base64") : undefined)],
]);

function tagOf(object: object): string | undefined {
  const keys = Object.keys(object);
  return keys.length === 1 && keys[0]?.startsWith(TAG) ? keys[0] : undefined;
}

function asTag(value: object): Json | undefined {
  if (value instanceof Uint8Array) return { [`${TAG}bytes`]: Buffer.from(value).toString("base64") };
  return isDate(value) && !Number.isNaN(value.getTime()) ? { [`${TAG}date`]: value.toISOString() } : undefined;
}

const FROM_PROGRAM: ExactForms = {
  bigint: (value) => ({ [`${TAG}bigint`]: String(value) }),
  object(value) {
    const tag = tagOf(value);
    return tag ? { [WRAPPED]: [tag, value[tag] as Json] } : value;
  },
};

/** A file or a request has no other way to write these types, so there a tag means what it says. */
const FROM_TEXT: ExactForms = {
  bigint: FROM_PROGRAM.bigint,
  object(value) {
    const tag = tagOf(value);
    if (tag && untagged(tag, value[tag] as Json) === undefined)
      throw invalid(
        tag,
        `must be ${TAG}date with an ISO 8601 instant, ${TAG}bigint with digits as text, or ${TAG}bytes with base64`,
      );
    return value;
  },
};

export function nodeValueReader(limit: number, what: string, isText = false): ValueReader {
  return new ValueReader(asTag, limit, what, isText ? FROM_TEXT : FROM_PROGRAM);
}

function untagged(tag: string, content: Json): unknown {
  if (tag !== WRAPPED) return typeof content === "string" ? READERS.get(tag)?.(content) : undefined;
  const [key, item = null] = Array.isArray(content) ? content : [];
  return typeof key === "string" ? { [key]: fromNodeValue(item) } : undefined;
}

/** Whether JSON text may hold a tag. */
export function mayHoldTags(text: string): boolean {
  return text.includes(`"${TAG}`);
}

/** The value as a Node program sees it. */
export function fromNodeValue(value: Json): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof WholeFloat) return value.value;
  if (Array.isArray(value)) return value.map(fromNodeValue);
  const tag = isObject(value) ? tagOf(value) : undefined;
  const own = tag && untagged(tag, (value as JsonObject)[tag] as Json);
  return own ?? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, fromNodeValue(item)]));
}
