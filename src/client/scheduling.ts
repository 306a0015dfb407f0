// Puts a scheduler together from the settings.
import { messageOf } from "../base/errors.js";
import { protocolOf } from "../protocols/index.js";
import { SchedulerService } from "../scheduler/scheduler.js";
import { targetText } from "../workflow/definition.js";
import { alertingOf } from "./alerts/delivery.js";
import type { Core } from "./core.js";
import { declare } from "./declared/declarations.js";
import { callEndpoints } from "./endpoint-calls.js";

export function schedulerOf(core: Core): SchedulerService {
  const { store, settings, log } = core;
  const { lock, broker, lease, lostAfter, schedules, targets, promoteDelayedTasks } = settings;
  const parkingRoute = [...targets.values()].find(
    ({ protocol, remote }) => protocolOf(protocol).habits.parksDelayedTasks && remote === undefined,
  );
  const prepare = (): Promise<void> => {
    // A missing driver or a wrong address should show at the start, and not only when the first step is due.
    for (const [name, route] of targets)
      if (route.broker)
        store.brokers
          .get(route)
          .connect()
          .catch((error: unknown) => log.warn({ error: messageOf(error) }, `${targetText(name)} cannot be reached`));
    return declare(store, schedules, [], log);
  };
  return new SchedulerService({
    store,
    log,
    lock: lock ?? broker,
    lease,
    lostAfter,
    promoteDelayedTo: promoteDelayedTasks ? parkingRoute?.queue : undefined,
    alerting: alertingOf(core),
    prepare,
    alongside: (signal, leads) => callEndpoints({ store, settings, log, signal, leads }),
  });
}
