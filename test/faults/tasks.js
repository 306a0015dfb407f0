// The Node workers' module: one handler, which records what it was given and then does as its plan says.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { note } from "./journal.js";
import { padded, readArguments } from "./padding.js";

const LEASE = 2000;
const worker = process.env.FAULTS_ID;

// A busy machine can freeze a worker as well as a signal can.
let lastTick = Date.now();
setInterval(() => {
  if (Date.now() - lastTick > LEASE / 2) note("absences", { worker, from: lastTick, to: Date.now() });
  lastTick = Date.now();
}, 100).unref();

export default {
  lease: LEASE,
  concurrency: 100,
  tasks: {
    async step(args, { id, attempt, code, scheduledAt, headers, signal }) {
      const given = readArguments(args);
      note("handled", { id, attempt, code, due: Number(scheduledAt), ...given, worker, at: Date.now() });
      const [, , fails] = args;
      // By default long enough that a worker has some in hand when a fault strikes.
      const { hangs = 0, takes = 20, resultBytes } = headers;
      if (attempt <= hangs) {
        if (!signal.aborted) await once(signal, "abort");
        throw signal.reason;
      }
      await sleep(takes);
      if (attempt <= fails) throw new Error(`attempt ${attempt} fails as planned`);
      return padded(given.label, resultBytes);
    },
    idle: () => 1,
  },
};
