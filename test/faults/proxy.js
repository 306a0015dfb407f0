// The network between one process and the Redis servers.
import { once } from "node:events";
import { connect, createServer } from "node:net";

const LOOPBACK = "127.0.0.1";

/** Resolves to its controls, and `ports`, which maps each server's port to the one that stands for it. */
export async function startProxy({ onEnd }, serverPorts) {
  const sockets = new Set();
  const traps = new Set();
  /** While stalled, what is to happen afterwards, in order. */
  let backlog;
  const pass = (act) => (backlog ? backlog.push(act) : act());

  function link(client, port) {
    const server = connect(port, LOOPBACK);
    let held;
    let onReply;
    for (const socket of [client, server]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    }
    const release = () =>
      new Promise((resolve) => {
        if (server.destroyed) return resolve();
        server.on("close", resolve).end(Buffer.concat(held));
      });
    const request = (data) => {
      const trap = !held && !onReply && [...traps].find(({ pattern }) => pattern.test(data.toString("latin1")));
      traps.delete(trap);
      if (trap?.kind === "drop") onReply = trap.resolve;
      if (trap?.kind === "hold") {
        held = [];
        // The rest of a long request is given time to arrive.
        setTimeout(() => {
          client.destroy();
          trap.resolve(release);
        }, 20);
      }
      if (held) held.push(data);
      else server.write(data);
    };
    const reply = (data) => {
      if (!onReply || data.includes("-NOSCRIPT")) return client.write(data);
      client.destroy();
      onReply(true);
    };
    client.on("data", (data) => pass(() => request(data)));
    server.on("data", (data) => pass(() => reply(data)));
    client.on("close", () => pass(() => held || server.end()));
    server.on("close", () => {
      onReply?.();
      pass(() => client.end());
    });
  }

  const ports = {};
  for (const port of serverPorts) {
    const listener = createServer((client) => link(client, port)).listen(0, LOOPBACK);
    onEnd(() => void listener.close());
    await once(listener, "listening");
    ports[port] = listener.address().port;
  }
  onEnd(() => {
    for (const socket of sockets) socket.destroy();
  });

  /** Resolves to undefined if no request matches within `patience` ms. */
  const trapOf = (kind) => (pattern, patience) =>
    new Promise((resolve) => {
      const trap = { kind, pattern, resolve };
      traps.add(trap);
      setTimeout(() => traps.delete(trap) && resolve(), patience).unref();
    });
  return {
    ports,
    /** Lets the next request that matches reach Redis, then closes the link in place of its reply. */
    dropReplyTo: trapOf("drop"),
    /** Keeps the next request that matches, and cuts its sender off. Resolves to a function that delivers it late. */
    hold: trapOf("hold"),
    /** Links stay open and nothing passes. The function that it returns lets everything through, late. */
    stall() {
      backlog = [];
      return () => {
        const acts = backlog;
        backlog = undefined;
        for (const act of acts) act();
      };
    },
  };
}
