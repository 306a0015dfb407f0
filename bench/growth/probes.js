// Times cancels and receipts while a burst runs elsewhere.
import { setTimeout as sleep } from "node:timers/promises";
import { task } from "../../dist/index.js";
import { now, times, until } from "../pacing.js";

const COUNT = 100;
const QUEUE = "probes";

/**
 * Registers tasks to cancel, and starts tasks whose handlers wait to be let go. A receipt's time runs from a handler's
 * return until `result` has it, so it holds no wait behind the burst's messages.
 */
export async function prepareProbes(app, prefix) {
  const releases = new Map();
  const hold = ([index]) => new Promise((resolve) => releases.set(index, resolve));
  const worker = app.worker({ queues: [QUEUE], concurrency: COUNT, tasks: { hold } });
  await worker.start();
  const run = (index) => task("hold", [index], { queue: QUEUE });
  await app.scheduleMany(times(COUNT, (index) => ({ code: `${prefix}-held-${index}`, run: run(index) })));
  await app.scheduleMany(times(COUNT, (index) => ({ code: `${prefix}-far-${index}`, in: "1d", run: run(index) })));
  await until(() => releases.size === COUNT);

  async function cancel(index) {
    if (!(await app.cancel(`${prefix}-far-${index}`)).found) throw new Error("a cancel found nothing");
  }
  async function receipt(index) {
    releases.get(index)();
    await app.result(`${prefix}-held-${index}`, { timeout: "2m" });
  }

  /** Probes one at a time until `isOver()`, then uses up the rest untimed. */
  async function sample(probe, isOver, pause) {
    const samples = [];
    do {
      const startedAt = now();
      await probe(samples.length);
      samples.push(now() - startedAt);
      await sleep(pause);
    } while (samples.length < COUNT && !isOver());
    await until(isOver);
    await Promise.all(times(COUNT - samples.length, (offset) => probe(samples.length + offset)));
    return samples;
  }

  return async (isOver, pause) => {
    const [cancels, receipts] = await Promise.all([sample(cancel, isOver, pause), sample(receipt, isOver, pause)]);
    await worker.stop();
    return { cancels, receipts };
  };
}
