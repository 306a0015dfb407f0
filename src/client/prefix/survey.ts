// Counts what the codes of one prefix have in the store. Nothing keeps such counts, so this reads through those codes.
import { groupBy } from "../../base/lists.js";
import { queueIdOf } from "../../brokers/index.js";
import { LAST_INSTANT } from "../../calendar/instant.js";
import type { Route } from "../../protocols/route.js";
import { walkRuns } from "../../store/run-index/walk.js";
import { readRuns } from "../../store/runs/runs.js";
import { walkCodes } from "../../store/schedules/code-index.js";
import { readDueTimes } from "../../store/schedules/pages.js";
import type { Store } from "../../store/store.js";
import type { Run } from "../../workflow/run.js";

const MOST_SOONEST = 500;

export interface Survey {
  schedules: number;
  due: number;
  /** The schedules that are due first, in that order. */
  soonest: { code: string; due: number }[];
  steps: number;
  waiting: { throttle: number; pause: number };
  /** The queues of the open steps, by their ids. `held` counts the steps that a pause keeps from each. */
  queues: Map<string, { target: string; route: Route; held: number }>;
}

async function countSchedules(store: Store, prefix: string, survey: Survey): Promise<void> {
  for await (const { codes } of walkCodes(store.shards, { prefix, among: "live", wanted: 1000 })) {
    const reads = [...groupBy(codes, (code) => store.shardOf(code))].map(([shard, some]) => readDueTimes(shard, some));
    const found = (await Promise.all(reads)).flat();
    survey.schedules += found.length;
    survey.due += found.filter(({ due }) => due <= store.now).length;
    survey.soonest = [...survey.soonest, ...found.filter(({ due }) => Number.isFinite(due))]
      .sort((one, other) => one.due - other.due)
      .slice(0, MOST_SOONEST);
  }
}

function countSteps({ plan, records }: Run, survey: Survey): void {
  for (const [index, { phase, heldBy }] of records) {
    const step = plan.steps[index];
    if (!step || (phase !== "waiting" && phase !== "sent")) continue;
    const queueId = queueIdOf(step.route);
    const queue = survey.queues.get(queueId) ?? { target: step.target, route: step.route, held: 0 };
    survey.queues.set(queueId, queue);
    survey.steps++;
    if (phase === "waiting" && heldBy) survey.waiting[heldBy]++;
    if (phase === "waiting" && heldBy === "pause") queue.held++;
  }
}

async function countRuns(store: Store, prefix: string, survey: Survey): Promise<void> {
  const query = { state: "unfinished", prefix, from: 0, after: { id: "", startedAt: LAST_INSTANT } } as const;
  for await (const { runs } of walkRuns(store.shards, query))
    for (const [shard, some] of groupBy(runs, ({ code }) => store.shardOf(code)))
      for await (const found of readRuns(shard, some, 0))
        if ("run" in found && found.isOpen) countSteps(found.run, survey);
}

export async function takeSurvey(store: Store, prefix: string): Promise<Survey> {
  const survey: Survey = {
    schedules: 0,
    due: 0,
    soonest: [],
    steps: 0,
    waiting: { throttle: 0, pause: 0 },
    queues: new Map(),
  };
  await store.checkShards();
  await Promise.all([countSchedules(store, prefix, survey), countRuns(store, prefix, survey)]);
  return survey;
}
