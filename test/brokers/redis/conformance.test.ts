import { PROTOCOL_NAMES } from "../../../src/protocols/index.js";
import { DURABLE, startRedis } from "../../support/redis.js";
import { conformance } from "../conformance.js";
import { REDIS_ABILITIES, startedOn } from "./started.js";

conformance("the store's own Redis", {
  protocols: PROTOCOL_NAMES,
  abilities: [...REDIS_ABILITIES, "commitAccess"],
  async start(protocol) {
    const server = await startRedis(DURABLE);
    // No scheduler runs here, so nothing calls this URL.
    const url = protocol === "http" ? "http://127.0.0.1:1" : undefined;
    return startedOn({ options: { broker: server.url, protocol, url }, redis: server.redis, servers: [server] });
  },
});

conformance("another Redis", {
  protocols: ["vecna", "celery"],
  abilities: REDIS_ABILITIES,
  async start(protocol) {
    const [home, far] = [await startRedis(), await startRedis(DURABLE)];
    const celery = protocol === "celery" ? { keyPrefix: "app:", separator: ":" } : undefined;
    const options = { broker: home.url, targets: { far: { protocol, broker: far.url, celery } } };
    return startedOn({ options, target: "far", redis: far.redis, servers: [far] });
  },
});
