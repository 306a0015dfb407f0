// Hands messages over to a queue that a commit cannot reach: on another database or server, or in another slot.
// The commit adds them to a stream, whose ids rise with Redis's clock and so survive a failover that loses entries.
import { protocolOf } from "../protocols/index.js";
import { ENDS, type Route } from "../protocols/protocol.js";
import type { Connection } from "./connection.js";
import { outboxKey, queueKeys, receiptsName } from "./keys.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const RELAY = new Script<null>("relay");
const BATCH = 250;

/** One list of one target. This shape is stored. */
export interface Outbox {
  readonly route: Route;
  readonly list: string;
}

export async function readOutboxes({ connection, keys }: Shard): Promise<Outbox[]> {
  return (await connection.repeatable((redis) => redis.smembers(keys.outboxes))).map(
    (text) => JSON.parse(text) as Outbox,
  );
}

/** Moves all that is in the outbox now. Any number of callers may at once, leaders or not. */
export async function relay(shard: Shard, { route, list }: Outbox, reach: (route: Route) => Connection): Promise<void> {
  const key = outboxKey(shard.keys, route, list);
  const protocol = protocolOf(route.protocol);
  const { base } = queueKeys(protocol.listOf(route, {}));
  const binding = protocol.bindingOf?.(route, receiptsName(shard.keys, protocol.family, route));
  for (let count = BATCH; count === BATCH; ) {
    // If a failover could still undo an entry, its occurrence would be sent again under another id.
    const entries = await shard.connection.durably(
      key,
      (redis) => redis.xrange(key, "-", "+", "COUNT", BATCH),
      (found) => found.length > 0,
    );
    count = entries.length;
    if (count === 0) return;
    const target = reach(route);
    if (binding) await target.once((redis) => redis.sadd(...binding));
    const args = [key, ENDS[protocol.family].push, ...entries.flatMap(([id, [, message = ""]]) => [id, message])];
    await target.durably(list, (redis) => RELAY.run(redis, [base, list], args));
    await shard.connection.repeatable((redis) => redis.xdel(key, ...entries.map(([id]) => id)));
  }
}
