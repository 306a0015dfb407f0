// Turns changes of runs into the commit's arguments.

import { groupBy } from "../../base/lists.js";
import { taskIdOf } from "../../protocols/tokens.js";
import type { Argument } from "../../redis/script-call.js";
import type { Step } from "../../workflow/plan.js";
import type { RunEnd, RunHead, StepRecord } from "../../workflow/records.js";
import type { Run } from "../../workflow/run.js";
import { addFlowChanges, type FlowChanges } from "../flow/entries.js";
import { journalPagesOf } from "../flow/journal.js";
import { encodeEndedRun, encodeOutline } from "../past/ended-run.js";
import { type IndexedRun, indexEntriesOf } from "../run-index/entries.js";
import { tagsOfRun } from "../run-index/tags.js";
import { packRun } from "../runs/packed.js";
import { spreadFields } from "../runs/spread.js";
import type { CommitArguments, ItemOf } from "./arguments.js";

export interface Push {
  readonly destination: string;
  /** The command with which the commit pushes to `destination`. If it is undefined, the message goes to an outbox. */
  readonly command: string | undefined;
  readonly step: Step;
  readonly message: string;
}

/** A run with what has happened to it since it was last written. */
export interface RunChange {
  readonly run: Run;
  readonly end: RunEnd | undefined;
  readonly pushes: readonly Push[];
}

/** One run's part of a commit. It fits the items of `starts`, `moves` and `ends` alike. */
export interface RunWrite extends IndexedRun {
  /** The position of the commit's item that it belongs to. */
  readonly item: number;
  /** The revision that was read: 0 for a new run, and undefined for a damaged one. */
  readonly revision: number | undefined;
  readonly record: string | undefined;
  readonly spread: ItemOf<"spreads"> | undefined;
  readonly body: string;
  /** Empty unless the run has ended. */
  readonly line: string;
  streak: "add" | "fail" | "reset" | undefined;
  /** The timer of each changed step. `wakeAt` is undefined if the step has none now. */
  readonly timers: readonly { readonly taskId: string; readonly wakeAt: number | undefined }[];
  readonly pushes: readonly Push[];
  readonly flow: FlowChanges | undefined;
}

function flowOf(run: Run, shardIndex: number): FlowChanges | undefined {
  let flow: FlowChanges | undefined;
  for (const index of run.changed) {
    const change = run.takeFlowChange(index);
    if (!change) continue;
    flow ??= { notes: [], lines: [] };
    const whose = { shardIndex, runId: run.id, step: run.plan.steps[index] as Step };
    addFlowChanges(flow, whose, change.before, run.records.get(index) as StepRecord);
  }
  return flow;
}

/** Encodes the run as it is now, and marks it as written. A run that has outgrown one record is spread from here on. */
export function runWrite(
  item: number,
  { run, end, pushes }: RunChange,
  revision: number,
  shardIndex: number,
): RunWrite {
  const { id, head, changed } = run;
  const packed = run.isSpread ? undefined : end ? encodeEndedRun(run, end, revision + 1) : packRun(run, revision + 1);
  const spread =
    packed === undefined
      ? { id, bodyOf: revision === 0 ? head.code : undefined, fields: spreadFields(run, end, revision) }
      : undefined;
  const timers = [...changed].map((index) => ({
    taskId: taskIdOf(id, index),
    wakeAt: (run.records.get(index) as StepRecord).wakeAt,
  }));
  const flow = flowOf(run, shardIndex);
  run.isSpread = spread !== undefined;
  changed.clear();
  return {
    item,
    code: head.code,
    id,
    startedAt: head.startedAt,
    page: head.page,
    state: end?.state,
    tags: end && tagsOfRun(run.plan, end),
    revision,
    record: end ? undefined : packed,
    spread,
    body: end && packed ? run.plan.body : "",
    line: end ? (packed ?? encodeOutline(id, head, end)) : "",
    streak: end?.state === "SUCCESS" ? "reset" : end?.state === "FAILURE" ? "fail" : undefined,
    timers,
    pushes,
    flow,
  };
}

/** Ends a run that cannot be read. */
export function abandonment(item: number, id: string, head: RunHead, end: RunEnd): RunWrite {
  const { code, startedAt, page } = head;
  const nothing = {
    revision: undefined,
    record: undefined,
    spread: undefined,
    streak: undefined,
    timers: [],
    pushes: [],
    flow: undefined,
  };
  return {
    ...nothing,
    item,
    code,
    id,
    startedAt,
    page,
    state: end.state,
    body: "",
    line: encodeOutline(id, head, end),
  };
}

type RunArguments = Pick<CommitArguments, "starts" | "moves" | "ends" | "spreads" | "index"> & {
  readonly timers: Omit<CommitArguments["timers"], "forgotten">;
};

export function runArguments(writes: readonly RunWrite[]): RunArguments {
  const [starts, moves, ends, spreads]: [RunWrite[], RunWrite[], RunWrite[], ItemOf<"spreads">[]] = [[], [], [], []];
  const [set, removed]: [Argument[], string[]] = [[], []];
  for (const write of writes) {
    (write.state ? ends : write.revision === 0 ? starts : moves).push(write);
    if (write.spread) spreads.push(write.spread);
    for (const { taskId, wakeAt } of write.timers) {
      if (wakeAt === undefined) removed.push(taskId);
      else set.push(wakeAt, taskId);
    }
  }
  return { starts, moves, ends, spreads, index: indexEntriesOf(ends), timers: { set, removed } };
}

export function flowArguments(changes: readonly FlowChanges[]): Pick<CommitArguments, "journal" | "lines"> {
  const byQueue = groupBy(
    changes.flatMap(({ lines }) => lines),
    ({ queueId }) => queueId,
  );
  return {
    journal: journalPagesOf(changes.flatMap(({ notes }) => notes)),
    lines: [...byQueue].map(([queueId, some]) => ({
      queueId,
      joining: some.flatMap(({ readyAt, place }) => (readyAt === undefined ? [] : [readyAt, place])),
      leaving: some.flatMap(({ readyAt, place }) => (readyAt === undefined ? place : [])),
    })),
  };
}
