// A client that registers and cancels without end, and keeps what it was told.
import { setTimeout as sleep } from "node:timers/promises";
import { LATE, task } from "./fill.js";

const PACE = 20;

/**
 * Each entry has a `code`, and for `register` and perhaps `cancel` either "done" or an error's code. What is cancelled goes
 * to a queue that no worker reads yet, so a cancel that is acknowledged is always in time.
 */
export function startLoad(app, prefix) {
  const entries = [];
  let isStopped = false;
  const told = (call) =>
    call.then(
      ({ found = true }) => (found ? "done" : "not found"),
      (error) => error.code ?? error.message,
    );
  const ended = (async () => {
    for (let index = 0; !isStopped; index++) {
      const [code, isDoomed] = [`${prefix}:${index}`, index % 2 === 1];
      const run = { chain: [task("one", isDoomed ? { queue: LATE } : {}), task("two")] };
      const register = await told(app.schedule({ code, run }));
      await sleep(PACE);
      entries.push({
        code,
        register,
        cancel: isDoomed && register === "done" ? await told(app.cancel(code)) : undefined,
      });
    }
  })();
  return {
    entries,
    stop() {
      isStopped = true;
      return ended;
    },
  };
}
