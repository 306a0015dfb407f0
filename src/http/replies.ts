// The shapes of the API's replies, for the OpenAPI document and the dashboard's types.
import { z } from "zod";
import { OVERLAP_POLICIES } from "../workflow/definition.js";

/** Generated clients have a type of this name, so programs rely on it. */
function named<Schema extends z.ZodType>(title: string, schema: Schema): Schema {
  return schema.meta({ title });
}

const instant = z.string().meta({ format: "date-time" });
const [text, count, anyValue] = [z.string(), z.int(), z.unknown()];
const milliseconds = count.describe("In milliseconds");
const state = named(
  "State",
  z.enum(["PENDING", "RECEIVED", "STARTED", "RETRY", "SUCCESS", "FAILURE", "CANCELED", "SKIPPED"]),
);
const failures = z.array(
  named("FailedAttempt", z.object({ attempt: count, at: instant, error: text, stack: text.optional() })),
);

const workflow = anyValue.meta({ $ref: "#/$defs/Workflow" });

export const registered = named(
  "Registered",
  z.object({
    code: text,
    next: instant.optional(),
    action: z.enum(["created", "changed", "unchanged", "ended"]).optional(),
    warning: text.optional(),
  }),
);
export const amended = named("Amended", registered.omit({ action: true }));
export const canceled = named("Canceled", z.object({ found: z.boolean(), withdrawn: count, running: count }));
export const ofRun = named("RunReference", z.object({ code: text, runId: text }));
export const queuePause = named(
  "QueuePause",
  z.object({ queue: text, target: text, changed: z.boolean(), warning: text.optional() }),
);
export const counted = named("Counted", z.object({ count }));
export const backfilled = named("Backfilled", counted.extend({ code: text }));
export const canceledCodes = named(
  "CanceledCodes",
  z.object({ codes: z.array(text), withdrawn: count, running: count }),
);
export const health = named("Health", z.object({ status: text }));

const storedSchedule = named(
  "StoredSchedule",
  z
    .object({
      code: text,
      cron: text.optional(),
      rrule: text.optional(),
      every: milliseconds.optional(),
      at: instant.optional(),
      in: milliseconds.optional(),
      timezone: text.optional(),
      start: instant.optional(),
      end: instant.optional(),
      jitter: milliseconds.optional(),
      run: workflow.optional(),
      missed: z.enum(["once", "skip", "all"]).optional(),
      grace: milliseconds.optional(),
      overlap: z.enum(OVERLAP_POLICIES).optional(),
      limit: count.optional(),
      pauseAfterFailures: count.optional(),
      next: instant.optional(),
      paused: instant.optional(),
      note: text.optional(),
      backfills: z.array(named("Backfill", z.object({ next: instant, to: instant }))).optional(),
    })
    .describe("A Schedule as it is stored, without its defaults"),
);
export const schedule = named(
  "ScheduleDetails",
  storedSchedule
    .extend({
      summary: text.optional(),
      words: text,
      recent: z.array(named("RecentRun", z.object({ id: text, state, scheduledAt: instant }))),
    })
    .describe("A Schedule, with where it stands"),
);
export const schedulePage = named("SchedulePage", z.object({ schedules: z.array(schedule), cursor: text.optional() }));

const returned = { result: anyValue.optional(), resultOmitted: z.literal(true).optional() };
const outcome = { state, finishedAt: instant.optional(), ...returned, error: text.optional() };
export const run = named(
  "Run",
  z.object({
    id: text,
    code: text,
    cause: named("Cause", z.enum(["schedule", "trigger", "backfill"])),
    scheduledAt: instant,
    startedAt: instant,
    ...outcome,
    steps: z.array(
      named(
        "Step",
        z.object({
          id: text,
          task: text,
          queue: text,
          waiting: z
            .object({
              reason: z.enum(["delay", "retry", "throttle", "pause"]),
              key: text.optional(),
              until: instant.optional(),
            })
            .optional(),
          attempts: count,
          sentAt: instant.optional(),
          ...outcome,
          stack: text.optional(),
          failures,
        }),
      ),
    ),
    workflow: workflow.optional(),
  }),
);
export const runSummary = named(
  "RunSummary",
  run.omit({ steps: true, result: true, resultOmitted: true, workflow: true }),
);
export const runs = named("RunList", z.object({ runs: z.array(run) }));
export const runPage = named("RunPage", z.object({ runs: z.array(runSummary), cursor: text.optional() }));
export const failureGroups = named(
  "FailureGroups",
  z.object({
    count,
    isComplete: z.boolean(),
    groups: z.array(named("FailureGroup", z.object({ error: text, count, latest: runSummary }))),
  }),
);
export const retried = named(
  "Retried",
  z.object({
    count,
    skipped: z.array(named("SkippedRun", z.object({ code: text, runId: text, reason: text }))),
    cursor: text.optional(),
  }),
);
export const changeLog = named(
  "ChangeLog",
  z.object({
    changes: z.array(
      named(
        "ChangeRecord",
        z.object({
          at: instant,
          action: text,
          code: text.optional(),
          by: text,
          runId: text.optional(),
          queue: text.optional(),
          target: text.optional(),
        }),
      ),
    ),
  }),
);
export const result = named("Result", z.object({ state, ...returned, error: text.optional() }));

const leader = named("Leader", z.object({ name: text, term: count }));
export const status = named(
  "Status",
  z.object({
    now: instant,
    leader: leader.optional(),
    shards: z.array(named("Shard", z.object({ leader: leader.optional() }))),
    schedules: count,
    due: count,
    next: instant.optional(),
    lateness: count.optional(),
    steps: count,
    waiting: z.object({ throttle: count, pause: count }),
    pausedQueues: z.array(
      named("PausedQueue", z.object({ queue: text, target: text, at: instant, note: text.optional(), held: count })),
    ),
    receipts: count,
    setAsideCount: count,
    setAside: z.array(named("SetAside", z.object({ kind: text, name: text, reason: text, at: instant }))),
    access: z.enum(["read", "write"]),
    prefix: text.optional().describe("Set if the token is held to a prefix. The counts are then those of its codes."),
  }),
);

export const changes = named(
  "Applied",
  z.object({
    changes: z.array(
      named(
        "Change",
        z.object({
          code: text,
          action: text,
          before: storedSchedule.optional(),
          after: storedSchedule.optional(),
          warning: text.optional(),
        }),
      ),
    ),
  }),
);
export const preview = named(
  "Preview",
  z.object({
    words: text,
    timezone: text,
    notes: z.array(text).optional(),
    runs: z.array(named("PreviewedRun", z.object({ at: instant, local: text, note: text.optional() }))),
  }),
);
export const recentFailures = named(
  "FailureList",
  z.object({
    failures: z.array(named("Failure", z.object({ code: text, runId: text, at: instant, error: text }))),
  }),
);
export const upcoming = named(
  "UpcomingRunList",
  z.object({ runs: z.array(named("UpcomingRun", z.object({ code: text, at: instant }))) }),
);
export const findings = named(
  "FindingList",
  z.object({
    findings: z.array(
      named("Finding", z.object({ topic: text, level: z.enum(["ok", "warning", "failure"]), message: text })),
    ),
  }),
);
export const queues = named(
  "QueueList",
  z.object({
    queues: z.array(
      named("QueueInfo", z.object({ target: text, queue: text, protocol: text, depth: count, dead: count })),
    ),
  }),
);
export const workers = named(
  "WorkerList",
  z.object({
    workers: z.array(
      named(
        "Worker",
        z.object({
          name: text,
          protocol: text.optional(),
          target: text,
          queue: text,
          held: count,
          leaseEndsAt: instant,
        }),
      ),
    ),
  }),
);
export const messages = named(
  "QueueContents",
  z.object({
    queue: text,
    depth: count,
    messages: z.array(
      named(
        "Message",
        z.object({
          id: text.optional(),
          task: text.optional(),
          args: z.array(anyValue),
          kwargs: z.looseObject({}),
          code: text.optional(),
        }),
      ),
    ),
  }),
);
export const deadLetters = named(
  "DeadLetterList",
  z.object({
    letters: z.array(
      named(
        "DeadLetter",
        z.object({
          id: text,
          at: instant,
          reason: text,
          taskId: text.optional(),
          task: text.optional(),
          failures,
          message: text,
        }),
      ),
    ),
  }),
);
export const problem = named(
  "Problem",
  z.object({
    title: text,
    status: count,
    detail: text,
    code: text,
    problems: z.array(named("FieldProblem", z.object({ field: text, message: text }))).optional(),
  }),
);
