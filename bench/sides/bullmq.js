// BullMQ behind the same calls as Carillon. Its handlers run in the worker's process.
import { FlowProducer, Queue, Worker } from "bullmq";
import { CONCURRENCY, ZONE } from "../method.js";
import { inBulk, until } from "../pacing.js";

const QUEUE = "q";
const HOUR = 3_600_000;

/** It keeps finished jobs for an hour, as Carillon does, unless `keepsNothing` is set. */
export async function open({ url, codeOf, keepsNothing }) {
  const { hostname, port, pathname } = new URL(url);
  const connection = { host: hostname, port: Number(port), db: Number(pathname.slice(1)) };
  const queue = new Queue(QUEUE, { connection });
  const flows = new FlowProducer({ connection });
  await Promise.all([queue.waitUntilReady(), flows.waitUntilReady()]);
  let worker;

  const step = (index) => ({ name: "noop", data: [index, "a"] });
  const node = (index, children) => ({ ...step(index), queueName: QUEUE, ...(children && { children }) });
  const delayed = (index, at) => {
    const timestamp = Date.now();
    const delay = Math.max(0, at - timestamp);
    // A job that is to run needs its exact instant, and one that is to wait needs its id. With both, its options would
    // pass 64 bytes, and Redis would store it in a form twice the size.
    return delay < HOUR ? { timestamp, delay } : { jobId: codeOf(index), delay };
  };
  return {
    add(index, at) {
      const { name, data } = step(index);
      return queue.add(name, data, delayed(index, at));
    },
    addCron: (index, pattern) => queue.upsertJobScheduler(codeOf(index), { pattern, tz: ZONE }, step(index)),
    addAll: (count, atOf) =>
      inBulk(
        count,
        (index) => ({ ...step(index), opts: delayed(index, atOf(index)) }),
        (jobs) => queue.addBulk(jobs),
      ),
    // A flow runs from its leaves to its root.
    addChain: (indexes) => flows.add(indexes.reduce((before, index) => node(index, before && [before]), undefined)),
    addChord(indexes, last) {
      const members = indexes.map((index) => node(index));
      return flows.add(node(last, members));
    },
    cancel: async (index) => (await queue.remove(codeOf(index))) === 1,

    async pending() {
      // A job's id is its code, or `repeat:<code>:<instant>`.
      return (await queue.getRanges(["delayed"], 0, -1)).map((id) => Number(/(\d+)(:\d+)?$/.exec(id)[1]));
    },

    async work(onStart) {
      // Set here rather than on each job, where it would take memory.
      const options = {
        connection,
        concurrency: CONCURRENCY,
        removeOnComplete: keepsNothing ? { count: 0 } : { age: HOUR / 1000 },
      };
      worker = new Worker(QUEUE, async (job) => onStart(job.data[0]), options);
      worker.on("error", (error) => console.error("bullmq:", error));
      await worker.waitUntilReady();
    },
    async settle() {
      await until(async () => (await queue.getJobCountByTypes("waiting", "active", "waiting-children")) === 0, 2);
      const failed = await queue.getFailedCount();
      if (failed > 0) throw new Error(`${failed} jobs failed`);
    },
    close: () => Promise.all([worker?.close(), queue.close(), flows.close()]),
  };
}
