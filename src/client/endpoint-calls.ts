// Makes the requests of the HTTP targets. Each target gets a worker whose one handler makes the request. The worker
// takes steps only while this scheduler leads, but keeps running afterwards, so that losing the lead aborts no request.
import { sleep } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import type { Caller } from "../brokers/http/caller.js";
import type { Endpoint } from "../brokers/http/endpoint.js";
import { DAY } from "../calendar/duration.js";
import type { Settings } from "../config/settings.js";
import type { Delivery, StepRequest } from "../protocols/delivery.js";
import type { Store } from "../store/store.js";
import { RequestedFailure } from "../worker/context.js";
import { ownWorkerSettings } from "../worker/options.js";
import type { Handler } from "../worker/types.js";
import { WorkerService } from "../worker/worker.js";
import { routeOf } from "../workflow/routes.js";

/**
 * A leader's requests are repeated once it has been silent for this many leases. That gives a leader which has only
 * stalled the time to finish them.
 */
const LEASES_TO_WAIT = 3;

interface Calling {
  readonly store: Store;
  readonly settings: Pick<Settings, "endpoints" | "targets" | "lease" | "worker">;
  readonly log: Logger;
  /** Aborted when the scheduler stops. */
  readonly signal: AbortSignal;
  leads(): boolean;
}

function handlerOf(caller: Caller, { id, name: task, request }: Delivery): Handler {
  return async (_, { signal }) => {
    const outcome = await caller.call({ ...(request as StepRequest), id, task }, signal);
    if ("error" in outcome) throw new RequestedFailure(outcome);
    return outcome.result;
  };
}

/** Logs `info` as `debug`, since this worker only starts and stops with the scheduler, which logs that itself. */
function logFor(target: string, log: Logger): Logger {
  const at =
    (level: keyof Logger): Logger["warn"] =>
    (fields, message) =>
      log[level]({ target, ...fields }, message);
  return { debug: at("debug"), info: at("debug"), warn: at("warn"), error: at("error") };
}

async function callEndpoint(
  target: string,
  endpoint: Endpoint,
  { store, settings, log, signal, leads }: Calling,
): Promise<void> {
  // Node's HTTP client is loaded only by a process that has such a target.
  const caller = new (await import("../brokers/http/caller.js")).Caller(endpoint);
  const options = {
    target,
    concurrency: endpoint.concurrency,
    lease: LEASES_TO_WAIT * settings.lease,
    hooks: { beforeConsume: leads },
    handlerFor: (delivery: Delivery) => handlerOf(caller, delivery),
  };
  const own = logFor(target, log);
  const { stopTimeout } = settings.worker as { stopTimeout?: unknown };
  const worker = new WorkerService(
    store,
    ownWorkerSettings(options, routeOf(target, settings.targets), stopTimeout),
    own,
  );
  await loop("starting to make requests", signal, own, async () => {
    await worker.start();
    await sleep(DAY, signal);
  });
  await worker.stop();
  caller.close();
}

/** Resolves when the scheduler has stopped, and the requests that were under way have ended. */
export function callEndpoints(calling: Calling): Promise<unknown> {
  return Promise.all(
    [...calling.settings.endpoints].map(([target, endpoint]) => callEndpoint(target, endpoint, calling)),
  );
}
