// The routes that register, read and control schedules.
import { z } from "zod";
import { invalid, quote } from "../../base/errors.js";
import { mapEach } from "../../base/lists.js";
import { explainRuns, inWords, notesOn } from "../../calendar/explain.js";
import type { Admin } from "../../client/admin.js";
import { applyOptions, backfillOptions, noteOptions, registerOptions, triggerOptions } from "../../client/options.js";
import type { Registered, RegisterOptions } from "../../client/types.js";
import { workflowText } from "../../workflow/as-text.js";
import type { Definition } from "../../workflow/definition.js";
import { SCHEDULE_SCHEMAS } from "../../workflow/read-schedule.js";
import type { BodyOf } from "../bodies.js";
import { checkOwnCode, narrow } from "../guard.js";
import { idempotently } from "../idempotency.js";
import { answeringUnmet, checkPreconditions, PRECONDITIONS, preconditionsOf } from "../preconditions.js";
import * as replies from "../replies.js";
import { type ApiRoute, type Call, limitOf, pageCursor, route, tagged, yesOrNo } from "../route.js";

const ONE = "/v1/schedules/{code}";

const scheduleBody = z.unknown().meta({ $ref: "#/$defs/Schedule" });
const TIMING_FIELDS = ["code", "cron", "rrule", "every", "at", "in", "timezone", "start", "end", "jitter"] as const;
const timingBody = z
  .looseObject(Object.fromEntries(TIMING_FIELDS.map((key) => [key, SCHEDULE_SCHEMAS.milliseconds.shape[key]])))
  .meta({ title: "Timing", description: "The code and the timing of a Schedule" });

/** Sets the reply's status, and its ETag if the definition is now the code's schedule. */
async function register(call: Call<RegisterOptions>, definition: Definition, status: number): Promise<Registered> {
  const { app, query } = call;
  checkOwnCode(call.prefix, definition.code);
  const conditions = { ...query, ...preconditionsOf(call) };
  const isRepeatable = (query.ifExists ?? "update") === "update" && !conditions.ifMatch && !conditions.ifNoneMatch;
  const reply = (await idempotently(call, isRepeatable ? definition.code : undefined, (code) =>
    answeringUnmet(call, app.register(isRepeatable ? { ...definition, code } : definition, conditions)),
  )) as Registered;
  const isStored = reply.action !== "ended" && !(query.ifExists === "keep" && reply.action === "unchanged");
  call.answerWith(status, {
    ...(status === 201 && { location: `/v1/schedules/${encodeURIComponent(reply.code)}` }),
    ...(isStored && { etag: `"${app.admin.tagFor(definition)}"` }),
  });
  return reply;
}

/**
 * A body that came from GET is an edit. It names targets but not their settings, so the edit is refused if this
 * server's settings for a target differ from those that the schedule was registered with.
 */
async function refuseIfMismatched(admin: Admin, code: string): Promise<void> {
  const [target] = await admin.mismatchedTargetsOf(code);
  if (target === undefined) return;
  const which = target ? `the target ${quote(target)}` : "the default target";
  throw invalid(
    "run",
    `was registered with other settings for ${which} than this server has; change it from where it was registered, or leave out "words" to move it`,
  );
}

export const scheduleRoutes: ApiRoute[] = tagged("schedules", [
  route({
    method: "GET",
    path: "/v1/schedules",
    scope: "narrowed",
    summary: "List schedules. A page may be short, or empty, and still have a cursor.",
    query: {
      prefix: z.string().max(256).default(""),
      search: z.string().max(256).default(""),
      state: z
        .enum(["paused", "failing"])
        .meta({ title: "ScheduleState" })
        .optional()
        .describe("Failing: a run has failed, and none has succeeded since"),
      order: z
        .enum(["next"])
        .meta({ title: "ScheduleOrder" })
        .optional()
        .describe("Soonest first; not with prefix, search or state"),
      brief: yesOrNo.describe("A line of summary in place of each workflow"),
      limit: limitOf(100),
      cursor: pageCursor,
    },
    reply: replies.schedulePage,
    async handle({ app, prefix, query: { brief, ...query } }) {
      const { schedules, cursor } = await app.admin.schedules({ ...query, prefix: narrow(prefix, query.prefix) });
      return {
        schedules: brief
          ? mapEach(schedules, ({ run, ...rest }) => ({ ...rest, summary: workflowText(run) }))
          : schedules,
        cursor,
      };
    },
  }),
  route({
    method: "POST",
    path: "/v1/schedules",
    scope: "narrowed",
    summary: "Register a schedule, with a generated code if it has none",
    headers: ["Idempotency-Key", ...PRECONDITIONS],
    query: registerOptions.shape,
    body: scheduleBody,
    reply: replies.registered,
    replyHeaders: ["ETag", "Location"],
    reads: "schedule",
    statuses: [201],
    handle: (call) => register(call, call.body as BodyOf<"schedule">, 201),
  }),
  route({
    method: "PUT",
    path: ONE,
    scope: "code",
    summary: "Register or replace a schedule",
    headers: ["Idempotency-Key", ...PRECONDITIONS],
    query: registerOptions.shape,
    body: scheduleBody,
    reply: replies.registered,
    replyHeaders: ["ETag"],
    reads: "replacement",
    async handle(call) {
      const { definition, isEdit }: BodyOf<"replacement"> = call.body;
      if (isEdit) await refuseIfMismatched(call.app.admin, definition.code);
      return register(call, definition, 200);
    },
  }),
  route({
    method: "GET",
    path: ONE,
    scope: "code",
    summary: "Read a schedule that has a further occurrence",
    reply: replies.schedule,
    replyHeaders: ["ETag"],
    async handle({ app, params, answerWith }) {
      const { tag, ...schedule } = await app.admin.schedule(params.code);
      answerWith(200, { etag: `"${tag}"` });
      return schedule;
    },
  }),
  route({
    method: "DELETE",
    path: ONE,
    scope: "code",
    summary: "Cancel a schedule and its runs",
    headers: PRECONDITIONS,
    reply: replies.canceled,
    handle: (call) => checkPreconditions(call).then(() => call.app.cancel(call.params.code)),
  }),
  ...(["pause", "resume"] as const).map((verb) =>
    route({
      method: "POST",
      path: `${ONE}/${verb}`,
      scope: "code",
      summary: verb === "pause" ? "Pause a schedule" : "Resume a schedule with the first occurrence after now",
      body: noteOptions.meta({ title: "NoteOptions" }),
      reply: replies.amended,
      handle: ({ app, params, body }) => app[verb](params.code, body),
    }),
  ),
  route({
    method: "POST",
    path: `${ONE}/trigger`,
    scope: "code",
    summary: "Run a schedule now, without moving it",
    body: triggerOptions.meta({ title: "TriggerOptions" }),
    reply: replies.ofRun,
    headers: ["Idempotency-Key"],
    handle: (call) => idempotently(call, undefined, () => call.app.trigger(call.params.code, call.body)),
  }),
  route({
    method: "POST",
    path: `${ONE}/backfill`,
    scope: "code",
    summary: "Run a schedule's occurrences in a range of the past",
    body: backfillOptions.meta({ title: "BackfillOptions" }),
    reply: replies.backfilled,
    headers: ["Idempotency-Key"],
    handle: (call) => idempotently(call, undefined, () => call.app.backfill(call.params.code, call.body)),
  }),
  route({
    method: "DELETE",
    path: `${ONE}/backfill`,
    scope: "code",
    summary: "Stop a schedule's backfills",
    reply: replies.amended,
    handle: ({ app, params }) => app.stopBackfill(params.code),
  }),
  route({
    method: "POST",
    path: "/v1/cancel",
    scope: "narrowed",
    summary: "Cancel every code with a prefix",
    body: z.strictObject({ prefix: z.string(), dryRun: z.boolean().optional() }).meta({ title: "CancelOptions" }),
    reply: replies.canceledCodes,
    handle({ app, prefix: own, body: { prefix, ...options } }) {
      // A wider prefix is refused and not narrowed, since it would cancel more than its caller has in mind.
      if (typeof prefix === "string") checkOwnCode(own, prefix);
      return app.cancelPrefix(prefix, options);
    },
  }),
  route({
    method: "POST",
    path: "/v1/apply",
    scope: "narrowed",
    summary: "Declare a list of schedules, as a file does",
    body: applyOptions.extend({ schedules: z.array(scheduleBody) }).meta({ title: "Declarations" }),
    reply: replies.changes,
    reads: "declarations",
    async handle({ app, prefix, body }) {
      const { declared, options }: BodyOf<"declarations"> = body;
      for (const { definition } of declared) checkOwnCode(prefix, definition.code);
      return { changes: await app.applyChecked(declared, options, { values: "raw", prefix }) };
    },
  }),
  route({
    method: "POST",
    path: "/v1/preview",
    scope: "none",
    access: "read",
    summary: "Explain a schedule's timing and list its next five runs",
    body: timingBody,
    reply: replies.preview,
    reads: "timing",
    async handle({ app, body }) {
      const { code, timing, timezone }: BodyOf<"timing"> = body;
      const runs = explainRuns(timing, code, timezone, app.admin.now, 5);
      return { words: inWords(timing, code), timezone, notes: [...notesOn(timing, code)], runs };
    },
  }),
]);
