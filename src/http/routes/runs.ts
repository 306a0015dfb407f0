// The routes that read and control runs.
import { z } from "zod";
import { CarillonError, invalid, within } from "../../base/errors.js";
import { LIMITS } from "../../base/limits.js";
import { mapEach } from "../../base/lists.js";
import { parseWith } from "../../base/schema.js";
import { MINUTE, readDuration } from "../../calendar/duration.js";
import { resultOfRun } from "../../client/runs/results.js";
import type { RunFilter } from "../../client/types.js";
import { narrow } from "../guard.js";
import * as replies from "../replies.js";
import { type ApiRoute, limitOf, pageCursor, route, tagged, yesOrNo } from "../route.js";

const RUNS = "/v1/schedules/{code}/runs";
const EXTENT = { resultBytes: LIMITS.replyResultBytes };
const LONGEST_WAIT = 5 * MINUTE;
const STATES = new Map([
  ["RUN_FAILED", "FAILURE"],
  ["RUN_CANCELED", "CANCELED"],
  ["RUN_SKIPPED", "SKIPPED"],
  ["TIMEOUT", "PENDING"],
]);

const runFilter = {
  task: z.string().optional().describe("The name of any task in the workflow"),
  error: z.string().optional().describe("An error, or the pattern of a group of failures"),
  prefix: z.string().max(256).optional(),
  from: z.string().optional().describe("The earliest start, in ISO 8601"),
  to: z.string().optional().describe("The latest start, in ISO 8601"),
};
const retryBody = z.strictObject({
  state: z.string().optional().describe("Only FAILURE"),
  ...runFilter,
  dryRun: z.boolean().optional(),
  limit: z
    .int()
    .min(1)
    .max(1000)
    .optional()
    .describe("Takes only this many runs, and gives a cursor if there are more"),
  cursor: pageCursor,
});

export const runRoutes: ApiRoute[] = tagged("runs", [
  route({
    method: "GET",
    path: "/v1/runs",
    scope: "narrowed",
    summary: "Find runs of all codes, newest first. A page may be short, or empty, and still have a cursor.",
    query: {
      state: z.string().optional().describe("Such as FAILURE, or UNFINISHED"),
      ...runFilter,
      limit: limitOf(100),
      cursor: pageCursor,
    },
    reply: replies.runPage,
    handle: ({ app, prefix, query: { limit, cursor, ...filter } }) =>
      app.admin.findRuns({ ...filter, prefix: narrow(prefix, filter.prefix) }, limit, cursor),
  }),
  route({
    method: "POST",
    path: "/v1/runs/retry",
    scope: "narrowed",
    summary: "Retry the failed runs that a filter finds",
    body: retryBody.meta({ title: "RetryOptions" }),
    reply: replies.retried,
    handle({ app, prefix, body }) {
      const { dryRun, limit, cursor, ...given } = parseWith(retryBody, body);
      const filter = { ...given, prefix: narrow(prefix, given.prefix) };
      if (limit !== undefined) return app.retryPage(filter, { dryRun, limit, cursor });
      if (cursor !== undefined) throw invalid("cursor", "goes with limit only");
      return app.retryRuns(filter as RunFilter, { dryRun });
    },
  }),
  route({
    method: "GET",
    path: "/v1/failures/groups",
    scope: "narrowed",
    summary: "The latest failed runs that fit a filter, grouped by their error",
    query: runFilter,
    reply: replies.failureGroups,
    handle: ({ app, prefix, query }) => app.admin.groupFailures({ ...query, prefix: narrow(prefix, query.prefix) }),
  }),
  route({
    method: "GET",
    path: RUNS,
    scope: "code",
    summary: "List a code's runs, newest first",
    query: { limit: limitOf(20), brief: yesOrNo.describe("Without their steps") },
    reply: replies.runs,
    async handle({ app, params, query: { limit, brief } }) {
      const runs = app.admin.runs(params.code, limit, brief ? "outline" : EXTENT);
      return { runs: brief ? mapEach(runs, (run) => ({ ...run, steps: [] })) : runs };
    },
  }),
  route({
    method: "GET",
    path: `${RUNS}/{runId}`,
    scope: "code",
    summary: "Read a run, with its workflow",
    reply: replies.run,
    handle: ({ app, params }) => app.admin.run(params.code, params.runId, EXTENT),
  }),
  route({
    method: "DELETE",
    path: `${RUNS}/{runId}`,
    scope: "code",
    summary: "Cancel one run",
    reply: replies.canceled,
    handle: ({ app, params }) => app.cancelRun(params.code, params.runId),
  }),
  route({
    method: "POST",
    path: `${RUNS}/{runId}/retry`,
    scope: "code",
    summary: "Take a failed run on from its failed steps",
    reply: replies.ofRun,
    handle: ({ app, params }) => app.retry(params.code, params.runId),
  }),
  route({
    method: "GET",
    path: "/v1/schedules/{code}/result",
    scope: "code",
    summary: "Wait for a run's outcome. 202 means that the time was up first.",
    query: { timeout: z.string().default("30s").describe("A duration, of at most 5m"), runId: z.string().optional() },
    reply: replies.result,
    statuses: [200, 202],
    async handle({ app, params, query, answerWith }) {
      const timeout = within("timeout", () => readDuration(query.timeout, "refused"));
      if (timeout > LONGEST_WAIT) throw invalid("timeout", "must be at most 5m; ask again after a 202");
      try {
        const run = await app.endedRun(params.code, { timeout, runId: query.runId }, EXTENT.resultBytes);
        return { state: "SUCCESS", result: resultOfRun(run), resultOmitted: run.resultOmitted };
      } catch (error) {
        const state = error instanceof CarillonError ? STATES.get(error.code) : undefined;
        if (state === undefined) throw error;
        if (state === "PENDING") answerWith(202);
        return { state, error: state === "PENDING" ? undefined : (error as Error).message };
      }
    },
  }),
]);
