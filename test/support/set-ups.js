import { onTestFinished } from "vitest";
import { Carillon } from "../../src/index.js";
import { startRedis } from "./redis.js";
import { startCluster, startSentinel, startSingle } from "./topologies.js";
import { recorder } from "./wait.js";

/** Each gives the library's options, a client of the Redis that holds the queues, and the target that tasks name. */
export const SET_UPS = {
  single: async (protocol) => ({ ...(await startSingle()), more: { protocol } }),
  sentinel: async (protocol) => ({ ...(await startSentinel()), more: { protocol, waitForReplicas: 1 } }),
  cluster: async (protocol) => ({
    ...(await startCluster()),
    more: {
      protocol,
      shards: 6,
      celery: protocol === "celery" ? { keyPrefix: "{celery}", resultKeyPrefix: "{results}" } : undefined,
    },
  }),
  async remote(protocol) {
    const [home, far] = [await startSingle(), await startRedis(["--appendonly", "yes", "--appendfsync", "always"])];
    return { ...home, far, redis: far.redis, target: "far", more: { targets: { far: { protocol, broker: far.url } } } };
  },
};

export async function setUp(name, protocol = "vecna", options = {}) {
  const place = await SET_UPS[name](protocol);
  const log = recorder();
  const connect = async (more) => {
    const app = await Carillon.connect({ ...place.options, ...place.more, logger: log, ...options, ...more });
    onTestFinished(() => app.close());
    return app;
  };
  const app = await connect();
  const scheduler = app.scheduler();
  await scheduler.start();
  return {
    ...place,
    app,
    scheduler,
    log,
    connect,
    task: (task, args, more) => ({ task, args, target: place.target, ...more }),
    run: async (workflow) => app.result((await app.send(workflow)).code),
  };
}
