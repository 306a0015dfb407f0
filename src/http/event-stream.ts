import type { ServerResponse } from "node:http";
import type { Events } from "../store/events.js";

const PULSE = 15_000;
/** A reader that is this far behind is dropped, and can connect again. */
const MOST_UNREAD = 4 * 1024 * 1024;

/** Sends events until the connection closes. The first comment line says that it is listening. */
export function streamEvents(events: Events, response: ServerResponse): void {
  response
    .writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store", "x-accel-buffering": "no" })
    .flushHeaders();
  const send = (text: string): void => {
    if (response.writableLength > MOST_UNREAD) response.destroy();
    else response.write(`${text}\n\n`);
  };
  const stopListening = events.listen(
    (event) => send(`data: ${JSON.stringify(event)}`),
    () => send(": listening"),
  );
  const pulse = setInterval(() => send(":"), PULSE);
  response.on("close", () => {
    clearInterval(pulse);
    stopListening();
  });
}
