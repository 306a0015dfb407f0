import { startCluster } from "../../support/topologies.js";
import { conformance } from "../conformance.js";
import { REDIS_ABILITIES, startedOn } from "./started.js";

conformance("a Redis Cluster", {
  // Of the protocols, this one has several lists for a queue.
  protocols: ["celery"],
  abilities: [...REDIS_ABILITIES, "commitAccess"],
  async start(protocol) {
    const { options, redis, servers } = await startCluster({ args: ["--appendfsync", "always"] });
    const celery = { keyPrefix: "{celery}" };
    return startedOn({ options: { ...options, protocol, celery }, redis, servers, hasSlots: true });
  },
});
