import type { ServerResponse } from "node:http";
import type { Admin } from "../client/admin.js";

const KEEP_ALIVE_INTERVAL = 15_000;
/** A client with this many bytes unread is disconnected, and can connect again. */
const MOST_UNREAD = 4 * 1024 * 1024;

/** Sends server-sent events until the connection closes. A ": listening" line says that the subscription is live. */
export function streamEvents(admin: Admin, prefix: string, response: ServerResponse): void {
  response
    .writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store", "x-accel-buffering": "no" })
    .flushHeaders();
  const send = (text: string): void => {
    if (response.writableLength > MOST_UNREAD) response.destroy();
    else response.write(`${text}\n\n`);
  };
  const stopListening = admin.listen(
    (event) => event.code.startsWith(prefix) && send(`data: ${JSON.stringify(event)}`),
    () => send(": listening"),
  );
  const keepAlive = setInterval(() => send(":"), KEEP_ALIVE_INTERVAL);
  response.on("close", () => {
    clearInterval(keepAlive);
    stopListening();
  });
}
