// The shapes of the API's replies, for the OpenAPI document and the dashboard's types.
import { z } from "zod";

const instant = z.string().meta({ format: "date-time" });
const [text, count, anyValue] = [z.string(), z.int(), z.unknown()];
const state = z.enum(["PENDING", "RECEIVED", "STARTED", "RETRY", "SUCCESS", "FAILURE", "CANCELED", "SKIPPED"]);
const failures = z.array(z.object({ attempt: count, at: instant, error: text, stack: text.optional() }));

export const workflow = anyValue.meta({ $ref: "#/$defs/Workflow" });
export const scheduleBody = anyValue.meta({ $ref: "#/$defs/Schedule" });
export const registered = z.object({
  code: text,
  next: instant.optional(),
  action: z.enum(["created", "changed", "unchanged", "ended"]).optional(),
  warning: text.optional(),
});
export const amended = registered.omit({ action: true });
export const canceled = z.object({ found: z.boolean(), withdrawn: count, running: count });
export const ofRun = z.object({ code: text, runId: text });
export const queuePause = z.object({ queue: text, target: text, changed: z.boolean(), warning: text.optional() });
export const counted = z.object({ count });

export const schedule = z
  .looseObject({
    code: text,
    run: workflow.optional(),
    summary: text.optional(),
    next: instant.optional(),
    paused: instant.optional(),
    note: text.optional(),
    words: text,
    recent: z.array(z.object({ id: text, state, scheduledAt: instant })),
  })
  .describe("A Schedule, with where it stands");

const returned = { result: anyValue.optional(), resultOmitted: z.literal(true).optional() };
const outcome = { state, finishedAt: instant.optional(), ...returned, error: text.optional() };
export const run = z.object({
  id: text,
  code: text,
  cause: z.enum(["schedule", "trigger", "backfill"]),
  scheduledAt: instant,
  startedAt: instant,
  ...outcome,
  steps: z.array(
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
  workflow: workflow.optional(),
});
export const runSummary = run.omit({ steps: true, result: true, resultOmitted: true, workflow: true });
export const failureGroups = z.object({
  count,
  isComplete: z.boolean(),
  groups: z.array(z.object({ error: text, count, latest: runSummary })),
});
export const retried = z.object({
  count,
  skipped: z.array(z.object({ code: text, runId: text, reason: text })),
  cursor: text.optional(),
});
export const changeLog = z.object({
  changes: z.array(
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
});
export const result = z.object({ state, ...returned, error: text.optional() });

const leader = z.object({ name: text, term: count });
export const status = z.object({
  now: instant,
  leader: leader.optional(),
  shards: z.array(z.object({ leader: leader.optional() })),
  schedules: count,
  due: count,
  next: instant.optional(),
  lateness: count.optional(),
  steps: count,
  waiting: z.object({ throttle: count, pause: count }),
  pausedQueues: z.array(z.object({ queue: text, target: text, at: instant, note: text.optional(), held: count })),
  receipts: count,
  setAsideCount: count,
  setAside: z.array(z.object({ kind: text, name: text, reason: text, at: instant })),
  access: z.enum(["read", "write"]),
  prefix: text.optional().describe("Set if the token is held to a prefix. The counts are then those of its codes."),
});

export const changes = z.object({
  changes: z.array(
    z.object({
      code: text,
      action: text,
      before: anyValue.optional(),
      after: anyValue.optional(),
      warning: text.optional(),
    }),
  ),
});
export const preview = z.object({
  words: text,
  timezone: text,
  notes: z.array(text).optional(),
  runs: z.array(z.object({ at: instant, local: text, note: text.optional() })),
});
export const recentFailures = z.object({
  failures: z.array(z.object({ code: text, runId: text, at: instant, error: text })),
});
export const upcoming = z.object({ runs: z.array(z.object({ code: text, at: instant })) });
export const findings = z.object({
  findings: z.array(z.object({ topic: text, level: z.enum(["ok", "warning", "failure"]), message: text })),
});
export const queues = z.object({
  queues: z.array(z.object({ target: text, queue: text, protocol: text, depth: count, dead: count })),
});
export const workers = z.object({
  workers: z.array(
    z.object({ name: text, protocol: text.optional(), target: text, queue: text, held: count, leaseEndsAt: instant }),
  ),
});
export const messages = z.object({
  queue: text,
  depth: count,
  messages: z.array(
    z.object({
      id: text.optional(),
      task: text.optional(),
      args: z.array(anyValue),
      kwargs: z.looseObject({}),
      code: text.optional(),
    }),
  ),
});
export const deadLetters = z.object({
  letters: z.array(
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
});
export const problem = z.object({
  title: text,
  status: count,
  detail: text,
  code: text,
  problems: z.array(z.object({ field: text, message: text })).optional(),
});
