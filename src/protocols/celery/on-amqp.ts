// How Celery uses RabbitMQ. On Redis, kombu wraps the body, headers and properties in an envelope. On RabbitMQ, they
// are the parts of the message itself.
import { isObject, parseJson, stringifyJson, toPlain } from "../../base/json.js";
import { bufferOf } from "../../base/text.js";
import { HOUR } from "../../calendar/duration.js";
import { expiryIn } from "../headers.js";
import type { AmqpLayout, AmqpMessage, AmqpRevocation } from "../protocol.js";

const AS_JSON = { contentType: "application/json", contentEncoding: "utf-8" };
const BODY_START = '{"body":"'.length;
/**
 * RabbitMQ drops an expired task in silence, so it keeps the task this much longer for a worker to record the expiry.
 */
const KEPT_AFTER_EXPIRY = HOUR;
/** An answer is filed under the name of the worker that gave it. */
const OWN_NAME = "carillon@scheduler";

interface Envelope {
  readonly headers: Record<string, unknown>;
  readonly properties: { readonly correlation_id?: string; readonly priority?: number };
}

function toWire(text: string): AmqpMessage {
  // Carillon writes the body first. It is most of the text, and as base64 it needs no parsing.
  const bodyEnd = text.indexOf('"', BODY_START);
  const { headers, properties } = toPlain(parseJson(`{${text.slice(bodyEnd + 2)}`)) as Envelope;
  const { correlation_id: correlationId, priority } = properties;
  const expiresAt = expiryIn(headers);
  const dropAt = expiresAt && expiresAt + KEPT_AFTER_EXPIRY;
  return {
    ...AS_JSON,
    dropAt,
    body: Buffer.from(text.slice(BODY_START, bodyEnd), "base64"),
    headers,
    correlationId,
    priority,
  };
}

/** A message without a content type is not Celery's. Its body is returned as it is, so that the log can quote it. */
function fromWire({ body, headers, contentType }: AmqpMessage): string {
  if (contentType === undefined) return bufferOf(body).toString();
  const properties = { body_encoding: "base64" };
  return stringifyJson({ body: bufferOf(body).toString("base64"), "content-type": contentType, headers, properties });
}

function controlMessage(content: object, headers: AmqpMessage["headers"] = {}): AmqpMessage {
  return { ...AS_JSON, body: Buffer.from(JSON.stringify(content)), headers };
}

const REVOCATION: AmqpRevocation = {
  exchangeOf: ({ controlExchange = "celery" }) => `${controlExchange}.pidbox`,
  revoke: (taskIds) => controlMessage({ method: "revoke", arguments: { task_id: taskIds } }),

  // Before it takes tasks, a worker says "hello" to the others, and adds the ids in their answers to its own.
  readQuestion({ body, contentType }) {
    const question: unknown = contentType === AS_JSON.contentType ? JSON.parse(bufferOf(body).toString()) : undefined;
    if (!isObject(question) || question.method !== "hello" || !isObject(question.reply_to)) return undefined;
    return {
      exchange: String(question.reply_to.exchange),
      routingKey: String(question.reply_to.routing_key),
      answer: (revoked) => controlMessage({ [OWN_NAME]: { revoked, clock: 0 } }, { ticket: question.ticket, clock: 0 }),
    };
  },
};

export const CELERY_ON_AMQP: AmqpLayout = { toWire, fromWire, revocation: REVOCATION };
