// Makes a failed run unfinished again, for `retry`.
import { CarillonError, invalid, notFound, quote } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";
import { taskIdOf } from "../../protocols/tokens.js";
import type { ResultBackends } from "../../results/backends.js";
import { changeText } from "../changes/changes.js";
import { findEnded } from "../past/past.js";
import { placeInIndex } from "../run-index/entries.js";
import { inspect, type StoredCode } from "../schedules/catalog.js";
import { damaged, isCanceledRecord, readRecord } from "../schedules/records.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { packRun } from "./packed.js";
import reopenLua from "./reopen.lua.js";
import { readRun } from "./runs.js";
import { spreadFields } from "./spread.js";

const REOPEN = shardScript(reopenLua, {
  callId: "text",
  log: "text",
  change: "text",
  code: "text",
  runId: "text",
  startedAt: "text",
  line: "text",
  /** The label of the member that has the line, if the run is among its code's older runs. */
  label: "text?",
  record: "text?",
  indexed: { page: "text", item: "text" },
  guard: { endedAt: "number?", isAlone: "flag", isLast: "flag" },
  fields: ["text"],
  /** An instant and a task id for each timer. */
  timers: ["text"],
  retention: RETENTION_FIELDS,
}).returning<"done" | "differs" | "canceled" | "busy">();

/** What a retry of many runs has checked, and the write checks again. With any guard, a cancel since the failure stops it. */
export interface RetryGuard {
  /** The code must have no other run under way. */
  readonly isAlone: boolean;
  /** The code must not be scheduled. */
  readonly isLast: boolean;
}

/** When the code was last cancelled while it had failed runs, or 0. */
export async function readDisowned({ connection, keys }: Shard, code: string): Promise<number> {
  return Number(await connection.repeatable((redis) => redis.zscore(keys.disowned, code)));
}

/** Reopens the run with the `given` id, or else the code's latest run. Resolves to the run's id. */
export async function reopenRun(
  shard: Shard,
  backends: ResultBackends,
  code: string,
  given: string | undefined,
  by: string,
  guard?: RetryGuard,
): Promise<string> {
  for (let isLastTry = false; ; ) {
    const [{ runs, latest, record = "" }] = (await inspect(shard, [code], 1)) as [StoredCode];
    // If the code was cancelled and then registered again, the runs in its history belong to the cancelled schedule.
    const id = given ?? (record && readRecord(code, record).state.isAnew ? undefined : latest?.id);
    if (id === undefined)
      throw notFound(code, runs.length > 0 ? "run that counts as its latest; give a run's id" : "run");
    // The line is read first. If the run changes after that, so does its line, and the script refuses the old one.
    const { ended, label } = await findEnded(shard, code, id);
    const stored = await readRun(shard, { id, code, ended }, 0);
    if ("damage" in stored) throw damaged("run", id, stored.damage);
    if (!("run" in stored) || stored.run.head.code !== code) throw notFound(code, `run ${quote(id)}`);
    const { run, revision, end } = stored;
    if (end?.state !== "FAILURE")
      throw invalid("run", `only a failed run can be retried, and ${run.id} is ${end?.state ?? "unfinished"}`);
    if (!ended && isLastTry) throw notFound(code, `run ${quote(id)}`);
    isLastTry = !ended;
    if (!ended) continue;
    const canceled = new CarillonError(
      "RUN_CANCELED",
      `${quote(code)} has been canceled, so nothing of it is sent again`,
    );
    if (isCanceledRecord(record)) throw canceled;
    run.reopen(shard.clock.now);
    // The failed steps will run again, and so will the steps that the failure prevented. Their backend states are reset
    // first, since a Celery worker fails on a state that was not written with its app's own serializer.
    const coming = run.plan.steps.filter(({ index }) => run.changed.has(index) || !run.records.has(index));
    await backends.write(
      coming.map((step) => ({ runId: run.id, step, state: "PENDING", error: "" })),
      shard.clock.now,
    );
    const packed = run.isSpread ? undefined : packRun(run, revision + 1);
    const timers = [...run.changed].flatMap((index) => {
      const wakeAt = run.records.get(index)?.wakeAt;
      return wakeAt === undefined ? [] : [wakeAt, taskIdOf(id, index)];
    });
    const reply = await shard.write(REOPEN, {
      callId: randomId(16),
      log: guard ? "routine" : "notable",
      change: changeText({ action: guard ? "retryRuns" : "retry", by, runId: id }),
      guard: guard ? { ...guard, endedAt: end.finishedAt } : { isAlone: false, isLast: false },
      indexed: placeInIndex({ id, ...run.head }),
      code,
      runId: id,
      startedAt: run.head.startedAt,
      line: ended.line,
      label,
      record: packed,
      fields: packed ? [] : spreadFields(run, undefined, revision),
      timers,
      retention: shard.retention,
    });
    if (reply === "canceled") throw canceled;
    if (reply === "busy") throw invalid("", "its code has other work under way; retry again when that has ended");
    if (reply === "done") return run.id;
  }
}
