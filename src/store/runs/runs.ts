// Reads runs.

import { CarillonError, messageOf } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import { Cache } from "../../base/lists.js";
import { putResultBack, withoutResult } from "../../workflow/absent-results.js";
import { workflowOf } from "../../workflow/body.js";
import type { CheckedWorkflow } from "../../workflow/definition.js";
import { Plan } from "../../workflow/plan.js";
import { bytesOf, Run, type RunEnd, type RunHead, type StepRecord } from "../../workflow/run.js";
import { pairs } from "../catalog.js";
import { Script } from "../script.js";
import type { Shard } from "../shard.js";

const LOAD = new Script<[isOpen: number, isLarge: number, fields: string[]][]>("load-runs");
const LOAD_STEPS = new Script<(string | null)[] | null>("load-steps");
const RUNS_AT_A_TIME = 500;
const STEPS_AT_A_TIME = 2000;

export interface StoredRun {
  readonly run: Run;
  readonly revision: number;
  /** False once it has ended or been cancelled. */
  readonly isOpen: boolean;
  readonly end: RunEnd | undefined;
}

export interface DamagedRun {
  readonly id: string;
  readonly damage: string;
  readonly code: string | undefined;
  readonly head: RunHead | undefined;
  readonly isOpen: boolean;
}

/** A run that no longer exists. */
export interface GoneRun {
  readonly id: string;
  readonly isGone: true;
}

/** A large run whose workflow and steps have not been read. */
export interface OutlinedRun extends Omit<StoredRun, "run"> {
  readonly id: string;
  readonly head: RunHead;
}

export type FoundRun = StoredRun | DamagedRun | GoneRun;

const plans = new Cache<string, Plan>(4 * 1024 * 1024);
/** A smaller plan is made as quickly as it is looked up. */
const SHARED_PLAN = { least: 256, most: 8192 };

/** Runs of the same workflow share one plan. Throws if the body is damaged. */
export function planOf(body: string): Plan {
  if (body.length < SHARED_PLAN.least || body.length > SHARED_PLAN.most) return new Plan(body);
  return plans.get(body) ?? plans.set(body, new Plan(body), body.length + 256);
}

function decodeStep(text: string): StepRecord {
  return parseJson(text) as unknown as StepRecord;
}

function decodeRun(
  id: string,
  isOpen: boolean,
  isLarge: boolean,
  fields: Map<string, string>,
): StoredRun | OutlinedRun | DamagedRun {
  let head: RunHead | undefined;
  try {
    head = JSON.parse(fields.get("head") ?? "") as RunHead;
    const revision = Number(fields.get("revision"));
    if (typeof head.code !== "string" || String(revision) !== fields.get("revision")) {
      throw new Error("it has no code or no revision");
    }
    const end = fields.has("end") ? (JSON.parse(fields.get("end") as string) as RunEnd) : undefined;
    if (isLarge) return { id, head, revision, isOpen, end };
    const records = new Map<number, StepRecord>();
    for (const [field, value] of fields) if (/^\d+$/.test(field)) records.set(Number(field), decodeStep(value));
    return { run: new Run(id, head, planOf(fields.get("body") ?? ""), records), revision, isOpen, end };
  } catch (error) {
    return {
      id,
      damage: messageOf(error),
      code: fields.get("code"),
      head: typeof head?.code === "string" ? head : undefined,
      isOpen,
    };
  }
}

/** Each run in turn, with only the outline of a large one. */
export async function* readOutlines(shard: Shard, ids: readonly string[]): AsyncGenerator<FoundRun | OutlinedRun> {
  for (let done = 0; done < ids.length; ) {
    for (const [isOpen, isLarge, flat] of await shard.run(LOAD, ids.slice(done, done + RUNS_AT_A_TIME))) {
      const id = ids[done++] as string;
      yield flat.length > 0 || isLarge
        ? decodeRun(id, isOpen === 1, isLarge === 1, new Map(pairs(flat)))
        : { id, isGone: true };
    }
  }
}

export function isOutlined(found: FoundRun | OutlinedRun): found is OutlinedRun {
  return "revision" in found && !("run" in found);
}

/** Shows `take` each of these steps that has a record. Resolves to false if the run is gone. */
async function readSteps(
  shard: Shard,
  id: string,
  indexes: readonly number[],
  take: (index: number, record: StepRecord) => void,
): Promise<boolean> {
  for (let done = 0; done < indexes.length; ) {
    const texts = await shard.run(LOAD_STEPS, [id, ...indexes.slice(done, done + STEPS_AT_A_TIME)]);
    if (texts === null) return false;
    for (const [place, text] of texts.entries())
      if (text !== null) take(indexes[done + place] as number, decodeStep(text));
    done += texts.length;
  }
  return true;
}

/** The run may move between two pages. Its revision is from before the first, so a commit made from it is then refused. */
async function readRest(shard: Shard, { id, head, ...outline }: OutlinedRun, resultBytes: number): Promise<FoundRun> {
  const body = await shard.connection.repeatable((redis) => redis.hget(shard.keys.run(id), "body"));
  if (body === null && (await hasEnded(shard, id))) return { id, isGone: true };
  const [records, absent] = [new Map<number, StepRecord>(), new Map<number, number>()];
  let bytesLeft = resultBytes;
  try {
    const plan = planOf(body ?? "");
    const exists = await readSteps(shard, id, [...plan.steps.keys()], (index, record) => {
      bytesLeft -= bytesOf(record);
      records.set(index, bytesLeft < 0 ? withoutResult(index, record, absent) : record);
    });
    return exists
      ? { ...outline, run: Object.assign(new Run(id, head, plan, records), { absent }) }
      : { id, isGone: true };
  } catch (error) {
    if (error instanceof CarillonError) throw error;
    return { id, damage: messageOf(error), code: head.code, head, isOpen: outline.isOpen };
  }
}

/** Each run in turn. Of a large run's results, those past the first `resultBytes` are left absent. */
export async function* readRuns(shard: Shard, ids: readonly string[], resultBytes: number): AsyncGenerator<FoundRun> {
  for await (const found of readOutlines(shard, ids))
    yield isOutlined(found) ? await readRest(shard, found, resultBytes) : found;
}

export async function readRun(shard: Shard, id: string, resultBytes: number): Promise<FoundRun> {
  return (await readRuns(shard, [id], resultBytes).next()).value as FoundRun;
}

/** Roughly how much memory it takes. */
export function weightOf(found: FoundRun | OutlinedRun): number {
  return "run" in found ? found.run.bytes : 1000;
}

/** Brings absent results back into memory. A step that has succeeded never changes. */
export async function readResults(shard: Shard, run: Run, indexes: readonly number[]): Promise<void> {
  await readSteps(shard, run.id, indexes, (index, record) => putResultBack(run, index, record));
}

/** Without reading the run, which may be large. A run that is gone or damaged has ended too. */
export async function hasEnded(shard: Shard, id: string): Promise<boolean> {
  const [revision, end] = await shard.connection.repeatable((redis) =>
    redis.hmget(shard.keys.run(id), "revision", "end"),
  );
  return revision === null || end !== null;
}

/** For writing out: its long values are left as their text. */
export async function readWorkflowOf(shard: Shard, id: string): Promise<CheckedWorkflow | undefined> {
  const body = await shard.connection.repeatable((redis) => redis.hget(shard.keys.run(id), "body"));
  return body === null ? undefined : workflowOf(body, "raw");
}
