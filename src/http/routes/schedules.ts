// The routes that register, read and control schedules.
import { z } from "zod";
import { invalid, quote } from "../../base/errors.js";
import { mapEach } from "../../base/lists.js";
import { explainRuns, inWords, notesOn } from "../../calendar/explain.js";
import type { Admin } from "../../client/admin.js";
import { applyOptions } from "../../client/apply-options.js";
import { backfillOptions, noteOptions, triggerOptions } from "../../client/controls.js";
import { workflowText } from "../../workflow/as-text.js";
import type { BodyOf } from "../bodies.js";
import { idempotently } from "../idempotency.js";
import * as replies from "../replies.js";
import { type ApiRoute, type Call, limitOf, route, yesOrNo } from "../route.js";

const ONE = "/v1/schedules/{code}";

async function create(call: Call<unknown>): Promise<unknown> {
  const definition: BodyOf<"schedule"> = call.body;
  return idempotently(call, definition.code, (code) => call.app.register({ ...definition, code }));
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

export const scheduleRoutes: ApiRoute[] = [
  route({
    method: "GET",
    path: "/v1/schedules",
    summary: "List schedules. A page may be short, or empty, and still have a cursor.",
    query: {
      prefix: z.string().max(256).default(""),
      search: z.string().max(256).default(""),
      order: z.enum(["next"]).optional().describe("Soonest first; not with prefix or search"),
      brief: yesOrNo.describe("A line of summary in place of each workflow"),
      limit: limitOf(100),
      cursor: z.string().max(2048).optional(),
    },
    reply: z.object({ schedules: z.array(replies.schedule), cursor: z.string().optional() }),
    async handle({ app, query: { brief, ...query } }) {
      const { schedules, cursor } = await app.admin.schedules(query);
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
    summary: "Register a schedule, with a generated code if it has none",
    headers: ["Idempotency-Key"],
    body: replies.scheduleBody,
    reply: replies.registered,
    reads: "schedule",
    statuses: [201],
    async handle(call) {
      const reply = (await create(call)) as { code: string };
      call.answerWith(201, { location: `/v1/schedules/${encodeURIComponent(reply.code)}` });
      return reply;
    },
  }),
  route({
    method: "PUT",
    path: ONE,
    summary: "Register or replace a schedule",
    body: replies.scheduleBody,
    reply: replies.registered,
    reads: "replacement",
    async handle({ app, body }) {
      const { definition, isEdit }: BodyOf<"replacement"> = body;
      if (isEdit) await refuseIfMismatched(app.admin, definition.code);
      return app.register(definition);
    },
  }),
  route({
    method: "GET",
    path: ONE,
    summary: "Read a schedule that has a further occurrence",
    reply: replies.schedule,
    handle: ({ app, params }) => app.admin.schedule(params.code),
  }),
  route({
    method: "DELETE",
    path: ONE,
    summary: "Cancel a schedule and its runs",
    reply: replies.canceled,
    handle: ({ app, params }) => app.cancel(params.code),
  }),
  ...(["pause", "resume"] as const).map((verb) =>
    route({
      method: "POST",
      path: `${ONE}/${verb}`,
      summary: verb === "pause" ? "Pause a schedule" : "Resume it with the first occurrence after now",
      body: noteOptions,
      reply: replies.registered,
      handle: ({ app, params, body }) => app[verb](params.code, body),
    }),
  ),
  route({
    method: "POST",
    path: `${ONE}/trigger`,
    summary: "Run it now, without moving it",
    body: triggerOptions,
    reply: replies.ofRun,
    headers: ["Idempotency-Key"],
    handle: (call) => idempotently(call, undefined, () => call.app.trigger(call.params.code, call.body)),
  }),
  route({
    method: "POST",
    path: `${ONE}/backfill`,
    summary: "Run its occurrences in a range of the past",
    body: backfillOptions,
    reply: replies.counted.extend({ code: z.string() }),
    headers: ["Idempotency-Key"],
    handle: (call) => idempotently(call, undefined, () => call.app.backfill(call.params.code, call.body)),
  }),
  route({
    method: "DELETE",
    path: `${ONE}/backfill`,
    summary: "Stop its backfills",
    reply: replies.registered,
    handle: ({ app, params }) => app.stopBackfill(params.code),
  }),
  route({
    method: "POST",
    path: "/v1/cancel",
    summary: "Cancel every code with a prefix",
    body: z.strictObject({ prefix: z.string(), dryRun: z.boolean().optional() }),
    reply: z.object({ codes: z.array(z.string()), withdrawn: z.int(), running: z.int() }),
    handle: ({ app, body: { prefix, ...options } }) => app.cancelPrefix(prefix, options),
  }),
  route({
    method: "POST",
    path: "/v1/apply",
    summary: "Declare a list of schedules, as a file does",
    body: applyOptions.extend({ schedules: z.array(replies.scheduleBody) }),
    reply: replies.changes,
    reads: "declarations",
    async handle({ app, body }) {
      const { declared, options }: BodyOf<"declarations"> = body;
      return { changes: await app.applyChecked(declared, options, "raw") };
    },
  }),
  route({
    method: "POST",
    path: "/v1/preview",
    access: "read",
    summary: "Explain a schedule's timing and list its next five runs",
    body: z.looseObject({}).describe("The code and the timing of a Schedule"),
    reply: replies.preview,
    reads: "timing",
    async handle({ app, body }) {
      const { code, timing, timezone }: BodyOf<"timing"> = body;
      const runs = explainRuns(timing, code, timezone, app.admin.now, 5);
      return { words: inWords(timing, code), timezone, notes: [...notesOn(timing, code)], runs };
    },
  }),
];
