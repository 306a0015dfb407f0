// Notes which installations hand steps over to a queue. The queues of Go and Celery workers lie outside any namespace, so
// two installations that share such a queue run each other's tasks. The note is kept in the queue's own Redis, or in the
// store's if the queue is on another kind of broker.
import { digest, OWN_KEY_PREFIX } from "../../base/ids.js";
import { destinationOf } from "../../brokers/index.js";
import { HOUR } from "../../calendar/duration.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import type { Connection } from "../../redis/connection.js";
import { ignoreForbidden } from "../../redis/errors.js";
import { pairs } from "../../redis/reading/scan.js";
import type { Store } from "../store.js";

/** Long enough for a daily job. */
const REMEMBERED = 25 * HOUR;

export interface Feeder {
  readonly namespace: string;
  readonly at: number;
  readonly isOwn: boolean;
}

/** Undefined for a queue that lies inside the namespace, or on a broker that the settings do not name. */
function placeOf(store: Store, route: Route): { connection: Connection; key: string } | undefined {
  if (protocolOf(route.protocol).habits.hasOnlyNodeWorkers) return undefined;
  const address = route.remote === undefined ? store.redis.address : store.options.remotes.get(route.remote);
  if (!address) return undefined;
  const [connection, label] = "kind" in address ? [store.redis, address.label] : [store.connections.get(address), ""];
  return { connection, key: `${OWN_KEY_PREFIX}feeders:${digest(JSON.stringify([label, destinationOf(route, {})]))}` };
}

/** Two stores may have the same namespace, so the first shard's random id is part of the name. */
async function ownName({ shards: [first], options }: Store): Promise<string> {
  if (first.id === "") await first.readClock();
  return `${first.id} ${options.namespace}`;
}

export async function noteFeeding(store: Store, route: Route): Promise<void> {
  const place = placeOf(store, route);
  const name = place && (await ownName(store));
  if (!place || !name || name.startsWith(" ")) return;
  const [{ connection, key }, now] = [place, store.now];
  await connection
    .repeatable((redis) =>
      Promise.all([
        redis.zadd(key, now, name),
        redis.zremrangebyscore(key, 0, now - REMEMBERED),
        redis.pexpire(key, REMEMBERED),
      ]),
    )
    .catch(ignoreForbidden);
}

/** The installations that have lately handed steps over to the queue. */
export async function readFeeders(store: Store, route: Route): Promise<Feeder[]> {
  const place = placeOf(store, route);
  if (!place) return [];
  const flat = await place.connection
    .repeatable((redis) => redis.zrangebyscore(place.key, store.now - REMEMBERED, "+inf", "WITHSCORES", "LIMIT", 0, 10))
    .catch(ignoreForbidden);
  const own = await ownName(store);
  return pairs(flat ?? []).map(([name, at]) => ({
    namespace: name.slice(name.indexOf(" ") + 1),
    at: Number(at),
    isOwn: name === own,
  }));
}
