// Reads runs.

import { messageOf } from "../base/errors.js";
import { parseJson } from "../base/json.js";
import { Cache } from "../base/lists.js";
import { decodeBody } from "../workflow/body.js";
import type { CheckedWorkflow } from "../workflow/definition.js";
import { Plan } from "../workflow/plan.js";
import { Run, type RunEnd, type RunHead, type StepRecord } from "../workflow/run.js";
import { pairs } from "./catalog.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const LOAD = new Script<[isOpen: number, fields: string[]][]>("load-runs");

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

const plans = new Cache<string, Plan>(4 * 1024 * 1024);
/** A smaller plan is made as quickly as it is looked up. */
const SHARED_PLAN = { least: 256, most: 8192 };

/** Runs of the same workflow share one plan. Throws if the body is damaged. */
export function planOf(body: string): Plan {
  if (body.length < SHARED_PLAN.least || body.length > SHARED_PLAN.most) return new Plan(body);
  return plans.get(body) ?? plans.set(body, new Plan(body), body.length + 256);
}

function decodeRun(id: string, isOpen: boolean, flat: string[]): StoredRun | DamagedRun {
  const fields = new Map(pairs(flat));
  let head: RunHead | undefined;
  try {
    head = JSON.parse(fields.get("head") ?? "") as RunHead;
    const records = new Map<number, StepRecord>();
    for (const [field, value] of fields) {
      if (/^\d+$/.test(field)) records.set(Number(field), parseJson(value) as unknown as StepRecord);
    }
    const revision = Number(fields.get("revision"));
    if (typeof head.code !== "string" || String(revision) !== fields.get("revision")) {
      throw new Error("it has no code or no revision");
    }
    const end = fields.has("end") ? (JSON.parse(fields.get("end") as string) as RunEnd) : undefined;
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

/** Each run in turn, or undefined for one that no longer exists. */
export async function loadRuns(shard: Shard, ids: readonly string[]): Promise<(StoredRun | DamagedRun | undefined)[]> {
  const runs: (StoredRun | DamagedRun | undefined)[] = [];
  while (runs.length < ids.length) {
    for (const [isOpen, fields] of await shard.run(LOAD, [5000, ...ids.slice(runs.length, runs.length + 500)])) {
      runs.push(fields.length > 0 ? decodeRun(ids[runs.length] as string, isOpen === 1, fields) : undefined);
    }
  }
  return runs;
}

/** Without reading the run, which may be large. A run that is gone or damaged has ended too. */
export async function hasEnded(shard: Shard, id: string): Promise<boolean> {
  const [revision, end] = await shard.connection.repeatable((redis) =>
    redis.hmget(shard.keys.run(id), "revision", "end"),
  );
  return revision === null || end !== null;
}

export async function readWorkflowOf(shard: Shard, id: string): Promise<CheckedWorkflow | undefined> {
  const body = await shard.connection.repeatable((redis) => redis.hget(shard.keys.run(id), "body"));
  return body === null ? undefined : decodeBody(body).workflow;
}
