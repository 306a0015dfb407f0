// SIMULATORS of hosted services' documented limits, made from a real Redis. None of those services is used.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { startSingle } from "./topologies.js";
import { range, until } from "./wait.js";

/** One endpoint that refuses a command whose keys lie in several slots: a Cluster of one node, used as a plain server. */
export async function startSlotted() {
  const place = await startSingle({ args: ["--cluster-enabled", "yes"] });
  await place.redis.call("cluster", ["addslots", ...range(16_384)]);
  await until(async () => (await place.redis.cluster("INFO")).includes("cluster_state:ok"));
  return place;
}

/** Takes the bytes that a client sends, and calls `onCommand` with the number of words in each command. */
function commandCounter(onCommand) {
  let [rest, toSkip] = [Buffer.alloc(0), 0];
  return (data) => {
    let bytes = Buffer.concat([rest, data]);
    for (;;) {
      const skipped = Math.min(toSkip, bytes.length);
      [bytes, toSkip] = [bytes.subarray(skipped), toSkip - skipped];
      const end = bytes.indexOf("\r\n");
      if (end < 0) break;
      const count = Number(bytes.toString("latin1", 1, end));
      if (bytes[0] === "*".charCodeAt(0)) onCommand(count);
      else toSkip = count + 2;
      bytes = bytes.subarray(end + 2);
    }
    rest = bytes;
  };
}

/** A proxy that closes a connection at a command of more than `most` words, and lists their counts in `refused`. */
export async function startArgumentLimit(port, most) {
  const [refused, sockets] = [[], new Set()];
  const server = createServer((client) => {
    const upstream = connect(port, "127.0.0.1");
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => client.destroy() && upstream.destroy());
    }
    const count = commandCounter((words) => words > most && refused.push(words) && client.destroy());
    client.on("data", (data) => {
      count(data);
      if (!client.destroyed) upstream.write(data);
    });
    upstream.pipe(client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `redis://127.0.0.1:${server.address().port}`, refused };
}
