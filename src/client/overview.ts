// Views over many schedules and queues, for the HTTP API.
import { hasCode } from "../base/errors.js";
import { inWords } from "../calendar/explain.js";
import { firingTime, seriesOf } from "../calendar/timing.js";
import { nextOccurrenceOf } from "../policy/state.js";
import type { Route } from "../protocols/protocol.js";
import { type Entry, inspectInOrder } from "../store/catalog.js";
import { type QueueFacts, readOutcomes, readQueueFacts, readUsedQueues } from "../store/overview.js";
import { pageByDue } from "../store/pages.js";
import { readRecord, type ScheduleRecord } from "../store/schedules/records.js";
import type { Store } from "../store/store.js";
import type { Routes } from "../workflow/definition.js";
import type { ScheduleInfo } from "./types.js";
import { scheduleView } from "./views.js";

const RECENT = 20;

export type Detailed = ScheduleInfo & { words: string; recent: Awaited<ReturnType<typeof readOutcomes>> };

/** Throws `DAMAGED`. Its workflow is only for writing out as JSON. */
export async function detailsOf(store: Store, entry: Entry): Promise<Detailed> {
  const { targets } = store.options;
  const view = scheduleView(entry, targets, "raw");
  const { code, timing } = readRecord(entry.code, entry.record ?? "");
  const recent = await readOutcomes(store.shardOf(code), entry.runIds);
  return { ...view, words: inWords(timing, code), recent };
}

/** Leaves out what has gone meanwhile, or is damaged. */
export async function* describeSchedules(store: Store, codes: readonly string[]): AsyncGenerator<Detailed> {
  for await (const entries of inspectInOrder(store, codes, RECENT)) {
    const described = entries
      .filter(({ isScheduled }) => isScheduled)
      .map((entry) =>
        detailsOf(store, entry).catch((error: unknown) => (hasCode(error, "DAMAGED") ? [] : Promise.reject(error))),
      );
    yield* (await Promise.all(described)).flat();
  }
}

function comingOf(record: ScheduleRecord, due: number | undefined, limit: number): number[] {
  const { code, timing, policy, state } = record;
  let next = state.paused ? undefined : nextOccurrenceOf({ state, due });
  const series = seriesOf(timing, code, next ?? 0);
  const count = Math.min(limit, (policy.limit ?? Number.POSITIVE_INFINITY) - (state.count ?? 0));
  const instants: number[] = [];
  for (; next !== undefined && instants.length < count; next = series(next))
    instants.push(firingTime(timing, code, next));
  return instants;
}

/** The next `limit` runs can only be those of the `limit` schedules that are due first. */
export async function upcomingRuns(store: Store, limit: number): Promise<{ code: string; at: Date }[]> {
  const { codes } = await pageByDue(store.shards, limit, undefined);
  const runs: { code: string; at: number }[] = [];
  let most = limit;
  for await (const entries of inspectInOrder(store, codes, 0)) {
    for (const { code, record = "", due } of entries) {
      try {
        for (const at of comingOf(readRecord(code, record), due, most--)) runs.push({ code, at });
      } catch {
        // A damaged schedule has no coming runs.
      }
    }
  }
  return runs
    .sort((one, other) => one.at - other.at)
    .slice(0, limit)
    .map(({ code, at }) => ({ code, at: new Date(at) }));
}

export type QueueInfo = QueueFacts & { target: string; queue: string; protocol: string };

/** The configured queues, and any other that a task has named. One whose server is down is left out. */
export async function describeQueues(store: Store, targets: Routes): Promise<QueueInfo[]> {
  const used = (await Promise.all(store.shards.map(readUsedQueues))).flat();
  const queues = new Map<string, [string, Route]>(
    [...used, ...targets].map((entry) => [JSON.stringify([entry[0], entry[1].queue]), entry]),
  );
  const described = [...queues].sort().map(async ([, [target, route]]) => {
    const connection = store.findConnectionOf(route);
    if (!connection || (connection.isDown && connection !== store.broker)) return [];
    return [{ target, queue: route.queue, protocol: route.protocol, ...(await readQueueFacts(connection, route)) }];
  });
  return (await Promise.all(described)).flat();
}
