// Turns changes of runs into the commit's arguments.

import { taskIdOf } from "../../protocols/tokens.js";
import type { Argument } from "../../redis/script-call.js";
import type { Step } from "../../workflow/plan.js";
import type { Run, RunEnd, RunHead, StepRecord } from "../../workflow/run.js";
import { encodeEndedRun, encodeOutline } from "../past/ended-run.js";
import { type IndexedRun, indexEntriesOf } from "../run-index/entries.js";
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
  streak: "add" | "reset" | undefined;
  /** The timer of each changed step. `wakeAt` is undefined if the step has none now. */
  readonly timers: readonly { readonly taskId: string; readonly wakeAt: number | undefined }[];
  readonly pushes: readonly Push[];
}

/** Encodes the run as it is now, and marks it as written. A run that has outgrown one record is spread from here on. */
export function runWrite(item: number, { run, end, pushes }: RunChange, revision: number): RunWrite {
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
  run.isSpread = spread !== undefined;
  changed.clear();
  return {
    item,
    code: head.code,
    id,
    startedAt: head.startedAt,
    page: head.page,
    state: end?.state,
    revision,
    record: end ? undefined : packed,
    spread,
    body: end && packed ? run.plan.body : "",
    line: end ? (packed ?? encodeOutline(id, head, end)) : "",
    streak: end?.state === "SUCCESS" ? "reset" : undefined,
    timers,
    pushes,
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
