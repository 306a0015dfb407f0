// Takes one measurement in a fresh process.
import { fork } from "node:child_process";
import { once } from "node:events";

/** A task that is lost shows as a case that never ends. */
const PATIENCE = 180_000;

export function profileFlags(folder, name) {
  return folder ? ["--cpu-prof", `--cpu-prof-dir=${folder}`, `--cpu-prof-name=${name}.cpuprofile`] : [];
}

/** `job` has the case's `name`, the `side`, the `url`, the `count`, the size of the `warmUp`, and any further context. */
export async function measure(job, { execArgv = [], onNews } = {}) {
  const options = { execArgv, timeout: PATIENCE, killSignal: "SIGKILL" };
  const child = fork(new URL("child.js", import.meta.url), [JSON.stringify(job)], options);
  let figures;
  child.on("message", (message) => {
    if (message.news) onNews?.(message.news);
    else figures = message.figures;
  });
  await once(child, "close");
  if (figures) return figures;
  const reason = child.killed ? `did not end within ${PATIENCE / 1000} s` : "failed";
  throw new Error(`${job.name} ${reason} on ${job.side}`);
}
