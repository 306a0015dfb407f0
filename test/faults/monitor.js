// Reads MONITOR on each server, by Redis's clock: pushes, receipts, the ends of runs, terms, and the commits that wrote.
// What happens while it reconnects is missed. That takes a fault of Redis, which the checker allows for.
import { connect } from "node:net";
import { decodeEntry } from "../../dist/store/run-index/entries.js";
import { readMessage, readReceipt } from "./messages.js";
import { headOf, scriptIn, unescaped, wordsOf } from "./monitor-lines.js";
import { isWatched } from "./queues.js";

const WRITES = new Set(["set", "del", "hset", "hdel", "zadd", "zrem", "sadd", "rpush", "lpush", "lset", "ltrim"]);

/** A commit is a script whose first argument is a fence: the number of a term, and its leader's name. */
function commitIn(line) {
  const { key, argument } = scriptIn(line);
  const term = /^(\d+) \S/.exec(argument);
  return term && { shard: key, term: Number(term[1]) };
}

/** Returns a function that adds what a line shows to `history`. */
function reader(history, reign) {
  let script = {};
  const terms = new Map();
  return (line) => {
    const { at, isScript, command } = headOf(line) ?? {};
    if (!command) return;
    if (!isScript) script = { commit: command.startsWith("eval") && commitIn(line) };
    const start = line.slice(0, 200);
    if (command.endsWith("push") && start.includes(":receipts:")) {
      const [, , ...receipts] = wordsOf(line);
      for (const receipt of receipts) history.receipts.push({ ...readReceipt(unescaped(receipt)), at });
    }
    if (!isScript) return;
    // A worker that puts a message back is not handing it over.
    if (start.includes(":held:")) script.isWorkers = true;
    if (!WRITES.has(command)) return;
    reign.since ??= at;
    if (script.commit && !script.hasWritten) history.terms.push({ kind: "commit", ...script.commit, reign, at });
    script.hasWritten = true;
    if (command === "zadd" && start.includes(':unfinished" ')) {
      const [, , ...pairs] = wordsOf(line);
      for (const id of script.commit ? [] : pairs.filter((_, index) => index % 2 === 1))
        history.unfenced.push({ id, at });
    } else if (/"(?:rpush" "[^"]*:page:\w+:\d+"|lset" "[^"]*:page:\w+:\d+" "-1") /i.test(start)) {
      // A commit may add to a page's last entry. Its own part begins at the last line that has an instant.
      const added = unescaped([...wordsOf(line)].at(-1))
        .split(/\n(?=\d)/)
        .at(-1);
      for (const { id } of decodeEntry(0, added).flatMap(({ runs }) => runs)) history.ends.push({ id, reign, at });
    } else if (command.endsWith("push") && !script.isWorkers) {
      const [, queue, ...messages] = wordsOf(line);
      for (const message of isWatched(queue) ? messages : [])
        history.pushes.push({ ...readMessage(unescaped(message)), queue, reign, at });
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
      // Only the new text is searched, since a line may come in hundreds of pieces.
      const lines = text.split("\n");
      lines[0] = rest + lines[0];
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
