// Explains why a run has had no result in time.
import { SharedJobs, sleep } from "../../base/async.js";
import { quote } from "../../base/errors.js";
import { collect, groupBy } from "../../base/lists.js";
import type { QueueLook } from "../../brokers/broker.js";
import { queueIdOf } from "../../brokers/index.js";
import { isoText } from "../../calendar/instant.js";
import type { Route } from "../../protocols/route.js";
import { readOutlines } from "../../store/runs/runs.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import type { Store } from "../../store/store.js";
import { isOpen } from "../../workflow/records.js";
import { scheduleView } from "../views.js";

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

function causeInSchedule(store: Store, stored: StoredCode): string | undefined {
  const { paused, next } = stored.isScheduled ? scheduleView(stored, store.options.targets, "raw") : {};
  if (paused) return "its schedule is paused";
  return next && next.getTime() > store.now ? `it is not due until ${isoText(next.getTime())}` : undefined;
}

async function findCause(store: Store, code: string, runId: string | undefined): Promise<string | undefined> {
  const shard = store.shardOf(code);
  if (!(await shard.connection.repeatable((redis) => redis.exists(shard.keys.leader))))
    return 'no scheduler leads, so nothing is sent; start "carillon serve"';
  const [stored] = (await store.inspect([code], 1)) as [StoredCode];
  const id = runId ?? stored.latest?.id;
  const [found] = await collect(readOutlines(shard, id === undefined ? [] : [{ id, code }]));
  if (!found || !("run" in found) || !found.isOpen || found.run.head.code !== code)
    return causeInSchedule(store, stored);
  const { plan, records } = found.run;
  const held = plan.steps.find(
    ({ index }) => records.get(index)?.phase === "waiting" && records.get(index)?.heldBy === "pause",
  );
  if (held) return `the queue ${quote(held.route.queue)} is paused`;
  const sent = plan.steps.filter(({ index }) => records.get(index)?.phase === "sent").map(({ route }) => route);
  const queues = [...groupBy(new Set(sent), queueIdOf).values()].slice(0, MOST_QUEUES);
  const causes = await Promise.all(queues.map(([route]) => causeOnQueue(store, route as Route)));
  const retried = [...records.values()].find((record) => record.past && isOpen(record));
  return (
    causes.find(Boolean) ?? (retried && `a step is being retried after ${quote(retried.past?.at(-1)?.error ?? "")}`)
  );
}

/** Never rejects. */
export async function causeOfDelay(store: Store, code: string, runId: string | undefined): Promise<string | undefined> {
  const over = new AbortController();
  const cause = findCause(store, code, runId).catch(() => undefined);
  return Promise.race([cause, sleep(LONGEST_INQUIRY, over.signal).then(() => undefined)]).finally(() => over.abort());
}
