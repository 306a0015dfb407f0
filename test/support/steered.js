import { startProxy } from "./proxy.js";
import { until } from "./wait.js";
import { add, world } from "./world.js";

export const occurrenceOf = (message) => Date.parse(message.Headers.carillon_scheduled_at);

/** A schedule named x whose occurrences come only when the test says so. */
export async function steered(policies, options) {
  const w = await world(options);
  await w.app.schedule({ code: "x", every: "1000d", run: add(1), ...policies });
  const due = async () => {
    const at = await w.now();
    await w.rewind("x", at);
    return at;
  };
  return {
    ...w,
    due,
    async occur() {
      const at = await due();
      await w.caughtUp();
      return at;
    },
    states: async () => (await w.app.runs("x")).map(({ state }) => state).reverse(),
    /** Does something while there is no leader. */
    async between(act) {
      await w.scheduler.stop();
      const value = await act();
      await w.scheduler.start();
      await w.caughtUp();
      return value;
    },
    /** Lets a leader get as far as a request, and has it lose its link and its term there. */
    async dieAt(pattern, trap = "hold") {
      await w.scheduler.stop();
      const proxy = await startProxy(w.port);
      const doomed = (await w.connect({ broker: proxy.url, lease: 300, redis: { readTimeout: "500ms" } })).scheduler();
      const caught = proxy[trap](pattern).then(() => proxy.silence(true));
      await doomed.start();
      await caught;
      await w.scheduler.start();
      await until(() => w.scheduler.isLeader);
      await w.caughtUp();
    },
  };
}
