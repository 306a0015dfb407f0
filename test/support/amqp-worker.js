// Plays a worker on RabbitMQ by hand, on a connection of its own.
import { connect } from "amqplib";
import { onTestFinished } from "vitest";

/** Resolves to a function that runs `use` on a channel, and connects again if the server was restarted. */
export function amqpClient(url) {
  let connection;
  onTestFinished(async () => (await connection?.catch(() => {}))?.close().catch(() => {}));
  const forget = () => {
    connection = undefined;
  };
  return async (use) => {
    connection ??= connect(url, { noDelay: true }).then((opened) => opened.on("error", () => {}).on("close", forget));
    const channel = (await (await connection).createConfirmChannel()).on("error", () => {});
    try {
      return await use(channel);
    } finally {
      await channel.close().catch(() => {});
    }
  };
}

/** A delivered message as the text that the protocol's reader takes. */
export function textOf(protocol, { content, properties }) {
  if (protocol !== "celery") return content.toString();
  const { headers, contentType } = properties;
  const envelope = { body: content.toString("base64"), headers, properties: { body_encoding: "base64" } };
  return JSON.stringify({ ...envelope, "content-type": contentType });
}

export async function publish(channel, queue, body, options) {
  channel.sendToQueue(queue, Buffer.from(body), { persistent: true, ...options });
  await channel.waitForConfirms();
}
