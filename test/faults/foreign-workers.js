// The Go and Celery workers: the stand-in and the real Celery that the interop suite runs.
import { build } from "../interop/go/build.js";
import {
  APP_FOLDER,
  appVariables,
  PYTHON,
  setUpCelery,
  WORKER_READY,
  workerArguments,
} from "../interop/python/environment.js";
import { without } from "./history.js";
import { Member } from "./processes.js";
import { startProxy } from "./proxy.js";
import { FOREIGN_WORK } from "./queues.js";

let standIn;

/** The first time on a machine, this takes a minute or so. */
export async function setUpForeignWorkers() {
  [standIn] = await Promise.all([build("go-stand-in-faults"), setUpCelery()]);
}

/** Their targets, for Carillon's settings. Without a `broker`, their queues are on Carillon's own Redis. */
export function foreignTargets(dialect, broker) {
  return {
    go: { protocol: dialect, queue: FOREIGN_WORK.go, broker },
    // With a hard time limit, every freeze would have Celery kill its own child processes at some arbitrary point.
    celery: { protocol: "celery", queue: FOREIGN_WORK.celery, broker, celery: { keepTimeLimits: true } },
  };
}

/** One of each, which reach `server` through proxies of their own. */
export async function foreignWorkers(scope, dialect, server, history) {
  const make = async (runtime, programAt) => {
    const proxy = await startProxy(scope, [server.port]);
    const program = programAt(`127.0.0.1:${proxy.ports[server.port]}`);
    const member = new Member(scope, { role: "worker", name: runtime, runtime, server, proxy, ...program });
    member.supervise = (restart) => without(history, [member], restart);
    return member;
  };
  return [
    await make("go", (address) => ({
      command: [standIn, "worker", `-dialect=${dialect}`, `-redis=${address}`, `-queue=${FOREIGN_WORK.go}`],
      isReady: /^ready$/,
    })),
    await make("celery", (address) => ({
      command: [PYTHON, ...workerArguments(2), `--queues=${FOREIGN_WORK.celery}`],
      env: { ...appVariables(`redis://${address}`, "default"), PREFETCH: "4", PYTHONPATH: APP_FOLDER },
      isReady: WORKER_READY,
      // Celery stops consuming when a full Redis refuses its bookkeeping, and now and then when its link breaks. It may
      // then hang as it shuts down.
      givesUp: /Unrecoverable error/,
    })),
  ];
}
