// Reads runs.
import { CarillonError, messageOf } from "../../base/errors.js";
import { Cache } from "../../base/lists.js";
import { pairs } from "../../redis/reading/scan.js";
import { putResultBack, withoutResult } from "../../workflow/absent-results.js";
import { workflowOf } from "../../workflow/body.js";
import type { CheckedWorkflow } from "../../workflow/definition.js";
import { Plan } from "../../workflow/plan.js";
import { bytesOf, type RunEnd, type RunHead, type StepRecord } from "../../workflow/records.js";
import { Run } from "../../workflow/run.js";
import type { EndedRun } from "../past/ended-run.js";
import { decodeOlder, decodePast } from "../past/past.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import loadRunsLua from "./load-runs.lua.js";
import loadStepsLua from "./load-steps.lua.js";
import { codeInDamaged, unpackRun, unpackSteps } from "./packed.js";
import { decodeStep } from "./spread.js";

type Loaded =
  | [form: "packed" | "past" | "older", isOpen: 0 | 1, text: string]
  | [form: "spread" | "large", isOpen: 0 | 1, fields: string[]]
  | [form: "gone"];
type LoadReply = Loaded | [form: "further", from: string];

const LOAD = shardScript(loadRunsLua, {
  retention: RETENTION_FIELDS,
  outlines: "flag",
  runs: [{ id: "text", code: "text?", from: "text?" }],
}).returning<LoadReply[]>();
const LOAD_STEPS = shardScript(loadStepsLua, { id: "text", indexes: ["text"] }).returning<(string | null)[] | null>();
const RUNS_AT_A_TIME = 500;
const STEPS_AT_A_TIME = 2000;

/** Names a run to read. One that has ended is found only with its `code`, and `ended` spares the search for it. */
export interface RunRef {
  readonly id: string;
  readonly code?: string | undefined;
  readonly ended?: EndedRun | undefined;
}

export interface StoredRun {
  readonly run: Run;
  readonly revision: number;
  /** False once the run has ended or been cancelled. */
  readonly isOpen: boolean;
  readonly end: RunEnd | undefined;
}

export interface DamagedRun {
  readonly id: string;
  readonly damage: string;
  readonly code: string | undefined;
  readonly head: RunHead | undefined;
  readonly isOpen: boolean;
  /** Set if the run is known to have ended. */
  readonly end?: RunEnd | undefined;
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
/** The lengths of the bodies whose plans are cached. A smaller plan is built as quickly as it is looked up. */
const SHARED_PLAN = { least: 256, most: 8192 };

/** Runs of the same workflow share one plan. Throws if the body is damaged. */
export function planOf(body: string): Plan {
  if (body.length < SHARED_PLAN.least || body.length > SHARED_PLAN.most) return new Plan(body);
  return plans.get(body) ?? plans.set(body, new Plan(body), body.length + 256);
}

function decodeSpread(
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
    const run = new Run(id, head, planOf(fields.get("body") ?? ""), records);
    return { run: Object.assign(run, { isSpread: true }), revision, isOpen, end };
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

function decodePacked(id: string, isOpen: boolean, text: string): StoredRun | DamagedRun {
  let head: RunHead | undefined;
  try {
    const { revision, records, body, ...rest } = unpackRun(text);
    head = rest.head;
    return { run: new Run(id, head, planOf(body), records), revision, isOpen, end: undefined };
  } catch (error) {
    return { id, damage: messageOf(error), code: head?.code ?? codeInDamaged(text), head, isOpen };
  }
}

function decodeEnded({ id, head, end, revision, body, steps }: EndedRun): StoredRun | OutlinedRun | DamagedRun {
  if (body === "") return { id, head, revision, isOpen: false, end };
  try {
    return { run: new Run(id, head, planOf(body), unpackSteps(steps, head.startedAt)), revision, isOpen: false, end };
  } catch (error) {
    return { id, damage: messageOf(error), code: head.code, head, isOpen: false };
  }
}

function decodeLoaded({ id, code = "" }: RunRef, loaded: Loaded): FoundRun | OutlinedRun {
  switch (loaded[0]) {
    case "gone":
      return { id, isGone: true };
    case "packed":
      return decodePacked(id, loaded[1] === 1, loaded[2]);
    case "past":
    case "older": {
      const { runs } = loaded[0] === "past" ? decodePast(code, loaded[2], false, id) : decodeOlder(code, loaded[2], id);
      const ended = runs.find((run) => run.id === id);
      return ended ? decodeEnded(ended) : { id, isGone: true };
    }
    default:
      return decodeSpread(id, loaded[1] === 1, loaded[0] === "large", new Map(pairs(loaded[2])));
  }
}

/**
 * Yields each run in order. A large run comes as an outline, without its workflow and steps. With `outlines`, so does
 * every spread run.
 */
export async function* readOutlines(
  shard: Shard,
  refs: readonly RunRef[],
  outlines = false,
): AsyncGenerator<FoundRun | OutlinedRun> {
  const isAtHand = ({ ended }: RunRef): boolean => ended !== undefined && (outlines || ended.body !== "");
  const wanted = refs.filter((ref) => !isAtHand(ref));
  const load = (runs: readonly (RunRef & { from?: string })[]): Promise<LoadReply[]> => {
    const codes = runs.flatMap(({ code }) => code ?? []);
    return shard.run(LOAD, { retention: shard.retention, outlines, runs }, codes);
  };
  let [replies, done]: [LoadReply[], number] = [[], 0];
  for (const ref of refs) {
    if (ref.ended && isAtHand(ref)) {
      yield decodeEnded(ref.ended);
      continue;
    }
    if (replies.length === 0) {
      replies = (await load(wanted.slice(done, done + RUNS_AT_A_TIME))).reverse();
      done += replies.length;
    }
    let reply = replies.pop() as LoadReply;
    while (reply[0] === "further") reply = (await load([{ ...ref, from: reply[1] }]))[0] as LoadReply;
    yield decodeLoaded(ref, reply);
  }
}

export function isOutlined(found: FoundRun | OutlinedRun): found is OutlinedRun {
  return "revision" in found && !("run" in found);
}

/** Calls `take` for each of these steps that has a record. Resolves to false if the run is gone. */
async function readSteps(
  shard: Shard,
  id: string,
  indexes: readonly number[],
  take: (index: number, record: StepRecord) => void,
): Promise<boolean> {
  for (let done = 0; done < indexes.length; ) {
    const texts = await shard.run(LOAD_STEPS, { id, indexes: indexes.slice(done, done + STEPS_AT_A_TIME) });
    if (texts === null) return false;
    for (const [place, text] of texts.entries())
      if (text !== null) take(indexes[done + place] as number, decodeStep(text));
    done += texts.length;
  }
  return true;
}

/**
 * Reads an outlined run's workflow and steps, in pages. The run may change between two pages, but its revision was read
 * before the first page, so a commit based on such a mixed reading is refused.
 */
async function readRest(shard: Shard, outlined: OutlinedRun, resultBytes: number): Promise<FoundRun> {
  const { id, head, ...outline } = outlined;
  const body = await shard.connection.repeatable((redis) => redis.hget(shard.keys.run(id), "body"));
  if (body === null)
    return { id, damage: "its workflow is missing", code: head.code, head, isOpen: outline.isOpen, end: outline.end };
  const [records, absent] = [new Map<number, StepRecord>(), new Map<number, number>()];
  let bytesLeft = resultBytes;
  try {
    const plan = planOf(body);
    const exists = await readSteps(shard, id, [...plan.steps.keys()], (index, record) => {
      bytesLeft -= bytesOf(record);
      records.set(index, bytesLeft < 0 ? withoutResult(index, record, absent) : record);
    });
    return exists
      ? { ...outline, run: Object.assign(new Run(id, head, plan, records), { absent, isSpread: true }) }
      : { id, isGone: true };
  } catch (error) {
    if (error instanceof CarillonError) throw error;
    return { id, damage: messageOf(error), code: head.code, head, isOpen: outline.isOpen };
  }
}

/** Yields each run in order. A large run's results are loaded up to `resultBytes`, and the rest are left absent. */
export async function* readRuns(shard: Shard, refs: readonly RunRef[], resultBytes: number): AsyncGenerator<FoundRun> {
  for await (const found of readOutlines(shard, refs))
    yield isOutlined(found) ? await readRest(shard, found, resultBytes) : found;
}

export async function readRun(shard: Shard, ref: RunRef, resultBytes: number): Promise<FoundRun> {
  return (await readRuns(shard, [ref], resultBytes).next()).value as FoundRun;
}

/** Roughly how many bytes of memory the run takes. */
export function weightOf(found: FoundRun | OutlinedRun): number {
  return "run" in found ? found.run.bytes : 1000;
}

/** Loads results that were left absent. Reading them late is safe, since a step that has succeeded never changes. */
export async function readResults(shard: Shard, run: Run, indexes: readonly number[]): Promise<void> {
  await readSteps(shard, run.id, indexes, (index, record) => putResultBack(run, index, record));
}

/** Avoids reading the whole run, which may be large. A run that is gone counts as ended. */
export async function hasEnded(shard: Shard, ref: RunRef): Promise<boolean> {
  if (ref.ended) return true;
  const found = (await readOutlines(shard, [ref], true).next()).value as FoundRun | OutlinedRun;
  return "revision" in found ? found.end !== undefined : !("damage" in found && found.isOpen);
}

/** Reads a run's workflow for output only: the values in a large workflow are left as unparsed JSON. */
export async function readWorkflowOf(shard: Shard, ref: RunRef): Promise<CheckedWorkflow | undefined> {
  const found = (await readOutlines(shard, [ref], true).next()).value as FoundRun | OutlinedRun;
  const body =
    "run" in found
      ? found.run.plan.body
      : await shard.connection.repeatable((redis) => redis.hget(shard.keys.run(ref.id), "body"));
  return body === null ? undefined : workflowOf(body, "raw");
}

/** The names of the tasks in a run's workflow. A run that is gone or damaged has none. */
export async function readTaskNames(shard: Shard, found: FoundRun | OutlinedRun): Promise<string[]> {
  const namesIn = ({ steps }: Plan): string[] => steps.map(({ task }) => task.task);
  if (!isOutlined(found)) return "run" in found ? namesIn(found.run.plan) : [];
  const body = await shard.connection.repeatable((redis) => redis.hget(shard.keys.run(found.id), "body"));
  try {
    return namesIn(planOf(body ?? ""));
  } catch {
    return [];
  }
}
