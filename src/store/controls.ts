// Writes what operators do to schedules and runs, short of cancelling.
import { CarillonError, invalid, notFound, quote } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import type { Control } from "../policy/controls.js";
import type { Standing } from "../policy/state.js";
import type { Backends } from "../results/backends.js";
import type { Definition } from "../workflow/definition.js";
import { type Entry, inspect } from "./catalog.js";
import { changedSteps } from "./commit.js";
import { readRun } from "./runs/runs.js";
import { damaged, encodeLine, isCanceledRecord, readRecord, scoreText } from "./schedules/records.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const AMEND = new Script<"done" | "differs">("amend");
const REOPEN = new Script<"done" | "differs" | "canceled">("reopen");

/** Reads the schedule, lets `control` change it, and writes it back unless it has changed meanwhile. */
export async function amend(
  shard: Shard,
  code: string,
  control: Control,
): Promise<Standing & { definition: Definition }> {
  for (;;) {
    const [{ record: text = "", isScheduled, due }] = (await inspect(shard, [code], 0)) as [Entry];
    if (!isScheduled) throw notFound(code, "schedule with a further occurrence");
    const record = readRecord(code, text);
    if (due === undefined) throw damaged("schedule", code, "it has been set aside");
    const standing = control(record, { state: record.state, due }, shard.clock.now);
    if (!standing) return { definition: record, state: record.state, due };
    const isResumed = record.state.paused !== undefined && !standing.state.paused;
    const args = [
      randomId(16),
      shard.retention,
      code,
      record.revision,
      encodeLine(standing.state),
      scoreText(standing.due),
      Number(isResumed),
    ];
    if ((await shard.write(AMEND, args)) === "done") return { definition: record, ...standing };
  }
}

/** Without an id, the code's latest run. Returns the run's id. */
export async function reopenRun(
  shard: Shard,
  backends: Backends,
  code: string,
  given: string | undefined,
): Promise<string> {
  for (;;) {
    const [{ runIds, record = "" }] = (await inspect(shard, [code], 1)) as [Entry];
    // After a cancel and a new registration, the runs in the history are of what was cancelled.
    const id = given ?? (record && readRecord(code, record).state.isAnew ? undefined : runIds[0]);
    if (id === undefined) throw notFound(code, "run");
    const stored = await readRun(shard, id, 0);
    if ("damage" in stored) throw damaged("run", id, stored.damage);
    if (!("run" in stored) || stored.run.head.code !== code) throw notFound(code, `run ${quote(id)}`);
    const { run, revision, end } = stored;
    if (end?.state !== "FAILURE")
      throw invalid("run", `only a failed run can be retried, and ${run.id} is ${end?.state ?? "unfinished"}`);
    const canceled = new CarillonError(
      "RUN_CANCELED",
      `${quote(code)} has been canceled, so nothing of it is sent again`,
    );
    if (isCanceledRecord(record)) throw canceled;
    run.reopen(shard.clock.now);
    // The failed steps are to come again, and so are those that the failure had ruled out. Their states change first,
    // since a Celery worker fails on a state that is not in its app's own serializer.
    const coming = run.plan.steps.filter(({ index }) => run.changed.has(index) || !run.records.has(index));
    await backends.write(
      coming.map((step) => ({ runId: run.id, step, state: "PENDING", error: "" })),
      shard.clock.now,
    );
    const reply = await shard.write(REOPEN, [randomId(16), code, run.id, revision, ...changedSteps(run)]);
    if (reply === "canceled") throw canceled;
    if (reply === "done") return run.id;
  }
}
