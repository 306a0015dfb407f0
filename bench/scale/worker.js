// A worker's process, which tells its parent how many tasks it has started, or which.
import { CONCURRENCY } from "../method.js";
import { connect } from "../sides/carillon.js";

const started = [];
const app = await connect(process.argv[2]);
await app.worker({ concurrency: CONCURRENCY, tasks: { noop: ([index]) => void started.push(index) } }).start();

process.on("message", (question) => {
  const { user, system } = process.cpuUsage();
  const indexes = question === "take" ? started.splice(0) : undefined;
  process.send({ count: started.length, indexes, cpuSeconds: (user + system) / 1e6 });
});
process.on("disconnect", () => process.exit());
process.send("ready");
