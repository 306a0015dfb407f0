// A service on loopback for HTTP targets to call.
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export function reply(response, status, value, headers = {}) {
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(value));
}

/** `answer(call, response)` answers each request. `calls` has them all, and `isOpen` turns false when one ends. */
export async function startService(answer, tls) {
  const calls = [];
  const handle = async (request, response) => {
    const raw = await text(request).catch(() => undefined);
    if (raw === undefined) return;
    const { method, url, headers } = request;
    const call = { method, url, headers, raw, body: JSON.parse(raw), isOpen: true, response };
    response.on("close", () => Object.assign(call, { isOpen: false }));
    calls.push(call);
    await answer(call, response);
  };
  const server = tls ? createSecureServer(tls, handle) : createServer(handle);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () => {
    server.close();
    server.closeAllConnections();
  };
  onTestFinished(stop);
  return { calls, stop, origin: `http${tls ? "s" : ""}://127.0.0.1:${server.address().port}` };
}
