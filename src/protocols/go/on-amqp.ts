// How machinery uses RabbitMQ: the body is the signature, as on Redis.
import { bufferOf } from "../../base/text.js";
import type { AmqpLayout } from "../protocol.js";

/** The signature's own fields. An argument cannot pass for one, since the quotes in a text are escaped. */
const ROUTING_KEY = /"RoutingKey":"(?:[^"\\]|\\.)*"/;
const EXPIRY = /"carillon_expires":"(\d+)"/;
const PRIORITY = /\},"Priority":(\d+)(?:,"\w+":true)?,"OnSuccess":/;

export const MACHINERY_ON_AMQP: AmqpLayout = {
  usesOwnExchange: true,
  toWire: (text) => ({
    // A task that asks to be retried is sent through the exchange, where the queue's name may lead nowhere. The routing
    // key is therefore left empty, which makes a worker use its own.
    body: Buffer.from(text.replace(ROUTING_KEY, '"RoutingKey":""')),
    headers: {},
    contentType: "application/json",
    priority: Number(PRIORITY.exec(text)?.[1] ?? 0),
    dropAt: Number(EXPIRY.exec(text)?.[1]) || undefined,
  }),
  fromWire: ({ body }) => bufferOf(body).toString(),
};
