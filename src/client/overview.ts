// Views over many schedules and queues, for the HTTP API.
import { hasCode } from "../base/errors.js";
import type { WorkerFacts } from "../brokers/node-workers.js";
import { inWords } from "../calendar/explain.js";
import { firingTime, seriesOf } from "../calendar/timing.js";
import { nextOccurrenceOf } from "../policy/state.js";
import type { Route } from "../protocols/route.js";
import { type Pause, readPauses } from "../store/flow/pauses.js";
import { readOutcomes, readUsedQueues } from "../store/runs/summaries.js";
import { inspectInOrder, type StoredCode } from "../store/schedules/catalog.js";
import { readRecord, type ScheduleRecord } from "../store/schedules/records.js";
import type { Store } from "../store/store.js";
import type { Routes } from "../workflow/definition.js";
import type { ScheduleInfo } from "./types.js";
import { scheduleView } from "./views.js";

export const RECENT_RUNS = 20;

export type ScheduleDetails = ScheduleInfo & { words: string; recent: Awaited<ReturnType<typeof readOutcomes>> };

/** Throws `DAMAGED` if the record cannot be read. The workflow may hold raw JSON, so only serialise it. */
export async function detailsOf(store: Store, entry: StoredCode): Promise<ScheduleDetails> {
  const { targets } = store.options;
  const view = scheduleView(entry, targets, "raw");
  const { code, timing } = readRecord(entry.code, entry.record ?? "");
  const recent = await readOutcomes(store.shardOf(code), entry.runs);
  return { ...view, words: inWords(timing, code), recent };
}

/** Leaves out schedules that are damaged, or have ended since their codes were read. */
export async function* describeSchedules(
  store: Store,
  codes: readonly string[],
  onlyPaused = false,
): AsyncGenerator<ScheduleDetails> {
  for await (const entries of inspectInOrder(store, codes, RECENT_RUNS)) {
    const described = entries
      .filter(({ isScheduled }) => isScheduled)
      .map((entry) =>
        detailsOf(store, entry).catch((error: unknown) => (hasCode(error, "DAMAGED") ? [] : Promise.reject(error))),
      );
    yield* (await Promise.all(described)).flat().filter(({ paused }) => paused || !onlyPaused);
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

/** `codes` are the `limit` schedules that are due first, since the next `limit` runs must come from them. */
export async function upcomingRuns(
  store: Store,
  codes: readonly string[],
  limit: number,
): Promise<{ code: string; at: Date }[]> {
  const runs: { code: string; at: number }[] = [];
  // Each schedule that is due earlier takes at least one of the `limit` places.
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

export type QueueInfo = WorkerFacts & { target: string; queue: string; protocol: string; depth: number };

/**
 * The configured queues, and any others that tasks have named or that are paused. A queue is left out if its broker is
 * down or cannot count messages.
 */
export async function describeQueues(store: Store, targets: Routes): Promise<QueueInfo[]> {
  const used = await readUsedQueues(store.shards);
  const paused = [...(await readPauses(store.shards[0])).paused.values()].map((text): [string, Route] => {
    const { target, route } = JSON.parse(text) as Pause;
    return [target, route];
  });
  const queues = new Map<string, [string, Route]>(
    [...paused, ...used, ...targets].map((entry) => [JSON.stringify([entry[0], entry[1].queue]), entry]),
  );
  const described = [...queues].sort().map(async ([, [target, route]]) => {
    const broker = store.brokers.find(route);
    if (!broker?.queues || (broker.isDown && route.remote !== undefined)) return [];
    // A target's own broker may turn out to be down only when it is asked.
    const depth = await broker.queues
      .count(route)
      .catch((error: unknown) => (route.remote === undefined ? Promise.reject(error) : undefined));
    if (depth === undefined) return [];
    const facts = (await broker.nodeWorkers?.describe(route)) ?? { dead: 0, workers: [] };
    return [{ target, queue: route.queue, protocol: route.protocol, depth, ...facts }];
  });
  return (await Promise.all(described)).flat();
}
