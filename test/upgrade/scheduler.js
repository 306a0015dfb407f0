// A scheduler of the current build, as a process: node scheduler.js <options as JSON> [<script>]
// Given the name of a script in src/store/format-1, it sends itself SIGKILL as soon as Redis has run that script.
import { Carillon } from "../../dist/index.js";
import { Script } from "../../dist/redis/script.js";

/** A script has no name at run time, so it is known by its arguments. */
const ARGUMENTS = {
  begin: "base,format,previous,takesOver",
  "upgrade-records": "base,codes,format,mostRuns,retention,usualQueues",
  "index-unfinished": "base,format,runs",
  "adopt-runs": "base,format,index,retention,runs",
};

const [options, fatal] = process.argv.slice(2);
const { run } = Script.prototype;
Script.prototype.run = async function (redis, args) {
  const reply = await run.call(this, redis, args);
  if (fatal && Object.keys(args).sort().join() === ARGUMENTS[fatal]) process.kill(process.pid, "SIGKILL");
  return reply;
};
const app = await Carillon.connect(JSON.parse(options));
await app.scheduler().start();
