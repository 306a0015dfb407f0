// A run's results can add up to more than a process can hold. Then they stay in the store, and are read when needed.
import { leastLength } from "../base/size.js";
import { type Node, resultStepsOf, type Step, sourceOf } from "./plan.js";
import { bytesOf, type Run, type StepRecord } from "./run.js";

export interface Absence {
  readonly indexes: readonly number[];
  /** The least length of those results together. */
  readonly length: number;
}

const NOTHING: Absence = { indexes: [], length: 0 };

/** Gives the record without its result, and notes that in `absent`. */
export function withoutResult(index: number, record: StepRecord, absent: Map<number, number>): StepRecord {
  if (!record.output?.values.length) return record;
  absent.set(index, leastLength(record.output.values));
  return { ...record, output: undefined };
}

/** Only for a run whose every change has been stored. */
export function dropResults(run: Run): void {
  run.absent ??= new Map();
  for (const [index, record] of run.records) replace(run, index, withoutResult(index, record, run.absent));
}

export function putResultBack(run: Run, index: number, stored: StepRecord): void {
  if (run.absent?.delete(index)) replace(run, index, stored);
}

/** What is absent of a node's result. */
export function absentOf({ absent }: Run, node: Node): Absence {
  if (!absent?.size) return NOTHING;
  const indexes = resultStepsOf(node)
    .map(({ index }) => index)
    .filter((index) => absent.has(index));
  return { indexes, length: indexes.reduce((sum, index) => sum + (absent.get(index) ?? 0), 0) };
}

/** What is absent of the results that a step is given. */
export function absentInputOf(run: Run, step: Step): Absence {
  const source = run.absent?.size && !step.task.immutable ? sourceOf(step) : undefined;
  return source?.gives === "results" ? absentOf(run, source.node) : NOTHING;
}

function replace(run: Run, index: number, record: StepRecord): void {
  run.recordBytes += bytesOf(record) - bytesOf(run.records.get(index));
  run.records.set(index, record);
}
