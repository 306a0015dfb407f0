// Reads MONITOR on each server for what scripts did, by Redis's clock: pushes, terms, and the commits that wrote.
// What happens while it reconnects is missed, so the checker concludes nothing from the absence of an entry here.
import { connect } from "node:net";
import { isWatched, readMessage } from "./plans.js";

const LINE = /^\+(\d+)\.(\d{3})\d* \[\d+ (\S+)\] "(\w+)"/;
const WRITES = new Set(["set", "del", "hset", "hdel", "zadd", "zrem", "sadd", "rpush", "lpush", "ltrim"]);

/** The quoted words of a line, still escaped. */
function* wordsOf(line) {
  for (const [word] of line.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"/g)) yield word.slice(1, -1);
}

/** A commit is a script whose first argument is a fence: the number of a term, and its leader's name. */
function commitIn(line) {
  const words = wordsOf(line);
  const next = () => words.next().value;
  const [, , keyCount] = [next(), next(), next()];
  const [shard] = Array.from({ length: Number(keyCount) }, next);
  const term = /^(\d+) \S/.exec(next() ?? "");
  return term && { shard, term: Number(term[1]) };
}

function reader(history, reign) {
  let script = {};
  const terms = new Map();
  return (line) => {
    const [, seconds, milliseconds, source, name] = LINE.exec(line) ?? [];
    if (!name) return;
    const command = name.toLowerCase();
    if (source !== "lua") {
      script = { commit: command.startsWith("eval") && commitIn(line) };
      return;
    }
    // A worker that puts a message back is not handing it over.
    if (line.slice(0, 200).includes(":held:")) script.isWorkers = true;
    if (!WRITES.has(command)) return;
    const at = Number(seconds + milliseconds);
    reign.since ??= at;
    if (script.commit) history.terms.push({ kind: "commit", ...script.commit, reign, at });
    script.commit = undefined;
    if (command.endsWith("push") && !script.isWorkers) {
      const [, queue, ...messages] = wordsOf(line);
      for (const message of isWatched(queue) ? messages : [])
        history.pushes.push({ ...readMessage(JSON.parse(`"${message}"`)), queue, reign, at });
    } else if (line.includes(':meta" ') && line.includes(' "fence"')) {
      const [, key, ...fields] = wordsOf(line);
      const shard = key.slice(0, -"meta".length);
      const kind = command === "hset" ? "begin" : "end";
      const term = kind === "end" ? terms.get(shard) : Number.parseInt(fields[fields.indexOf("fence") + 1], 10);
      const isRenewal = kind === "begin" && term === terms.get(shard);
      if (term && !isRenewal) history.terms.push({ kind, shard, term, reign, at });
      terms.set(shard, term);
    }
  };
}

/**
 * Each entry names its reign: a stretch in which no write is undone. Servers that sync every write share one. Under
 * Sentinel each link to a server is one, since a primary's links are closed when it dies or is demoted.
 */
export async function monitor({ signal, onEnd }, servers, history, { hasFailover = false } = {}) {
  const newReign = () => history.reigns[history.reigns.push({ id: history.reigns.length }) - 1];
  const shared = hasFailover ? undefined : newReign();
  const sockets = new Map();
  const watch = (port, onReady) => {
    if (signal.aborted) return;
    const socket = connect(port, "127.0.0.1").setEncoding("latin1");
    sockets.set(port, socket);
    let read;
    let rest = "";
    socket.on("data", (text) => {
      if (!read && text.startsWith("-")) return socket.destroy();
      read ??= reader(history, shared ?? newReign());
      onReady();
      const lines = (rest + text).split("\r\n");
      rest = lines.pop();
      for (const line of lines) read(line);
    });
    socket.on("error", () => {}).on("close", () => setTimeout(watch, 5, port, onReady));
    socket.write("MONITOR\r\n");
  };
  onEnd(() => {
    for (const socket of sockets.values()) socket.destroy();
  });
  await Promise.all(servers.map(({ port }) => new Promise((resolve) => watch(port, resolve))));
}
