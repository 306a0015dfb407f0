// Makes sure that what a case has started ends with it: on success, on an error, at its deadline and on a signal.
import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { findServerBinary } from "../../dist/local/server-binary.js";

const binary = await findServerBinary((folder) => console.log(`Unpacking Redis into ${folder}`));
const open = new Set();
let isLeaving = false;

async function leave(status) {
  isLeaving = true;
  await Promise.all([...open].map((end) => end()));
  process.exit(status);
}

for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => leave(128 + constants.signals[name]));
process.stdout.on("error", () => leave(1));
process.on("uncaughtException", (error) => {
  if (!isLeaving) console.error(error);
  leave(1);
});

/**
 * Runs `body({ onEnd, binary, folder, signal, fail, log })` for `limit` ms at most, then its clean-ups, last first.
 * `log` collects the output of its processes, whose end is added to any error.
 */
export async function scoped(limit, body) {
  const folder = mkdtempSync(join(tmpdir(), "carillon-faults-"));
  const cleanUps = [() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 })];
  const over = new AbortController();
  let ending;
  const end = () => {
    ending ??= (async () => {
      over.abort();
      while (cleanUps.length > 0) await Promise.resolve().then(cleanUps.pop()).catch(console.error);
    })();
    return ending;
  };
  const onEnd = (cleanUp) => {
    cleanUps.push(cleanUp);
    if (!over.signal.aborted) return;
    cleanUps.pop()();
    throw new Error("the case is over");
  };
  let fail;
  const failure = new Promise((_, reject) => {
    fail = reject;
  });
  const timer = setTimeout(() => fail(new Error(`it did not end within ${Math.round(limit / 1000)} s`)), limit);
  const log = [];
  open.add(end);
  try {
    return await Promise.race([failure, body({ onEnd, binary, folder, signal: over.signal, fail, log })]);
  } catch (error) {
    throw Object.assign(new Error([error.message, ...log.slice(-20)].join("\n    "), { cause: error }), { log });
  } finally {
    clearTimeout(timer);
    await end();
    open.delete(end);
    if (isLeaving) await new Promise(() => {});
  }
}
