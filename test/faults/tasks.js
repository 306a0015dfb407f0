// The workers' module: one handler, which records what it was given.
import { setTimeout as sleep } from "node:timers/promises";
import { note } from "./journal.js";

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
    async step([label, version, ...inputs], { id, code, scheduledAt }) {
      note("handled", { id, code, due: Number(scheduledAt), label, version, inputs, worker, at: Date.now() });
      // Long enough that a worker has some in hand when a fault strikes.
      await sleep(20);
      return label;
    },
    idle: () => 1,
  },
};
