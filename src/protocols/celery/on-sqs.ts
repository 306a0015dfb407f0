// How Celery uses SQS: a message's body is kombu's envelope, as on Redis, in base64.
import type { SqsChanges, SqsLayout } from "../protocol.js";

/** The envelope's own body, which Carillon always writes first. */
const BODY = /(?<=^\{"body":")[^"]*/;
/** All the punctuation of ASCII but the hyphen, the dot and the underscore. */
const PUNCTUATION = /[!-,/:-@[-^`{-~]/g;

const encode = (text: string): string => Buffer.from(text).toString("base64");
const decode = (text: string): string => Buffer.from(text, "base64").toString();

function toWire(text: string, { inbox }: SqsChanges): string {
  if (!inbox) return encode(text);
  const [named, actual] = inbox.map((name) => `"routing_key":"${name}"`) as [string, string];
  return encode(text.replace(BODY, (body) => encode(decode(body).replaceAll(named, actual))));
}

export const CELERY_ON_SQS: SqsLayout = {
  hasQueueOptions: true,
  nameOf: (queue) => queue.replace(PUNCTUATION, "_").replace(/\.(?!fifo$)/g, "-"),
  toWire,
  // JSON in base64 begins with "ey". Any other body is returned as it is, since an app may turn the base64 off.
  fromWire: (body) => (body.startsWith("ey") ? decode(body) : body),
};
