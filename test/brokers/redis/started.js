// Starts the Redis broker for the conformance suite.
import { onTestFinished } from "vitest";
import { Carillon } from "../../../src/index.js";
import { protocolOf } from "../../../src/protocols/index.js";
import { recorder, until } from "../../support/wait.js";

export const REDIS_ABILITIES = ["sendsOnce", "withdrawal", "revoke", "queues", "nodeWorkers", "parkedTasks"];

/** What other programs' workers are known to do. A protocol that is not listed is taken at its word. */
const WORKERS_POP_AT = { go: "LEFT", celery: "RIGHT" };

/** `redis` is a client of the server that holds the queue, and `servers` are all of its processes. */
export async function startedOn({ options, target = "", redis, servers, hasSlots = false }) {
  const app = await Carillon.connect({
    ...options,
    redis: { ...options.redis, readTimeout: "1s" },
    logger: recorder(),
  });
  onTestFinished(() => app.close());
  const route = app.store.options.targets.get(target);
  const { keyPrefix = "" } = route;
  const { family, onRedis } = protocolOf(route.protocol);
  const popsRight = (WORKERS_POP_AT[family] ?? onRedis.oldestEnd) === "RIGHT";
  const isCelery = family === "celery";
  return {
    broker: app.store.brokers.get(route),
    route,
    storeRedis: redis,
    hasSlots,
    take: (list) => (popsRight ? redis.rpop(list) : redis.lpop(list)),
    giveBack: (list, message) => (popsRight ? redis.rpush(list, message) : redis.lpush(list, message)),
    report: (list, text) => redis[popsRight ? "lpush" : "rpush"](keyPrefix + list, text),
    park: ({ id, name, code, queue }) =>
      redis.zadd("delayed_tasks", 1, JSON.stringify({ ID: id, Name: name, RoutingKey: queue, Code: code })),
    async obstruct(list) {
      await redis.set(list, "not a list");
      return () => redis.del(list);
    },
    async stop() {
      await Promise.all(servers.map((server) => server.kill()));
      return () => Promise.all(servers.map((server) => server.restart()));
    },
    async listenForRevokes() {
      const [listener, messages] = [servers[0].redis.duplicate(), []];
      onTestFinished(() => listener.disconnect());
      const channel = `${keyPrefix}/0.celery.pidbox`;
      listener.on("message", (_, message) => messages.push(message));
      await listener.subscribe(channel);
      const heard = async () => {
        // This message shows that no revoke is still on its way.
        await redis.publish(channel, "end");
        await until(() => messages.includes("end") && (!isCelery || messages.length > 1));
        const bodies = messages.filter((text) => text !== "end").map((text) => atob(JSON.parse(text).body));
        return bodies.flatMap((body) => JSON.parse(body).arguments.task_id);
      };
      return Object.assign(heard, { isDeaf: !isCelery });
    },
  };
}
