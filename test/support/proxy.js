import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A TCP proxy in front of a test's own Redis, which can hold requests back, drop replies or fall silent. */
export async function startProxy(port) {
  const sockets = new Set();
  const traps = [];
  let isSilent = false;
  const server = createServer((client) => {
    const upstream = connect(port, "127.0.0.1");
    let dropReply;
    let held;
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    }
    client.on("close", () => held || upstream.destroy());
    upstream.on("close", () => client.destroy());
    client.on("data", (data) => {
      if (isSilent) return;
      const trap = traps.find(({ pattern }) => pattern.test(data.toString("latin1")));
      if (trap) traps.splice(traps.indexOf(trap), 1);
      if (trap?.kind === "drop") dropReply = trap;
      if (trap?.kind === "hold") {
        held = [];
        trap.resolve(async () => {
          upstream.write(Buffer.concat(held));
          held = undefined;
          await once(upstream, "data");
        });
      }
      if (held) held.push(data);
      else upstream.write(data);
    });
    upstream.on("data", (data) => {
      if (isSilent) return;
      // A script that Redis has not seen yet comes again in full, and it is that reply that is to be lost.
      if (!dropReply || data.includes("-NOSCRIPT")) client.write(data);
      else {
        client.destroy();
        dropReply.resolve();
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    server.close();
    cut();
  });
  const trap = (kind) => (pattern) => new Promise((resolve) => traps.push({ kind, pattern, resolve }));
  return {
    url: `redis://127.0.0.1:${server.address().port}`,
    /** Lets the next request that matches reach Redis, then closes the link in place of its reply. */
    dropReplyTo: trap("drop"),
    /** Keeps the next request that matches from Redis. Resolves to a function that lets it through. */
    hold: trap("hold"),
    /** While silent, links stay open and nothing passes. */
    silence(value) {
      isSilent = value;
    },
    cut,
  };
}
