// Explains why a run has had no result in time, where the cause lies in the set-up.
import { SharedJobs, sleep } from "../../base/async.js";
import { quote } from "../../base/errors.js";
import { collect, groupBy } from "../../base/lists.js";
import type { QueueLook } from "../../brokers/broker.js";
import { queueIdOf } from "../../brokers/index.js";
import type { Route } from "../../protocols/route.js";
import { readOutlines } from "../../store/runs/runs.js";
import type { Store } from "../../store/store.js";

/** The caller's time is up already, so a slow Redis or broker goes unexplained. */
const LONGEST_INQUIRY = 500;
const MOST_QUEUES = 3;

/** Many calls may time out together. */
const looks = new SharedJobs<undefined, QueueLook | undefined>();

async function causeOnQueue(store: Store, route: Route): Promise<string | undefined> {
  const look = await looks.join(store, queueIdOf(route), undefined, async () =>
    store.brokers.find(route)?.queues?.look(route),
  );
  if (!look || look.depth === 0 || look.isRead) return undefined;
  return look.isRead === false
    ? `no worker reads the queue ${quote(route.queue)}; start one`
    : `no worker has taken what waits on the queue ${quote(route.queue)}; check that one is running`;
}

async function findCause(store: Store, code: string, runId: string | undefined): Promise<string | undefined> {
  const shard = store.shardOf(code);
  if (!(await shard.connection.repeatable((redis) => redis.exists(shard.keys.leader))))
    return 'no scheduler leads, so nothing is sent; start "carillon serve"';
  const id = runId ?? (await store.inspect([code], 1))[0]?.latest?.id;
  const [found] = await collect(readOutlines(shard, id === undefined ? [] : [{ id, code }]));
  if (!found || !("run" in found) || found.run.head.code !== code) return undefined;
  const { plan, records } = found.run;
  const held = plan.steps.find(
    ({ index }) => records.get(index)?.phase === "waiting" && records.get(index)?.heldBy === "pause",
  );
  if (held) return `the queue ${quote(held.route.queue)} is paused`;
  const sent = plan.steps.filter(({ index }) => records.get(index)?.phase === "sent").map(({ route }) => route);
  const queues = [...groupBy(new Set(sent), queueIdOf).values()].slice(0, MOST_QUEUES);
  return (await Promise.all(queues.map(([route]) => causeOnQueue(store, route as Route)))).find(Boolean);
}

/** Never rejects. */
export async function causeOfDelay(store: Store, code: string, runId: string | undefined): Promise<string | undefined> {
  const over = new AbortController();
  const cause = findCause(store, code, runId).catch(() => undefined);
  return Promise.race([cause, sleep(LONGEST_INQUIRY, over.signal).then(() => undefined)]).finally(() => over.abort());
}
