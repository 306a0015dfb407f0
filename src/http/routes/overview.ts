// The routes about the system as a whole: status, queues, workers and dead letters.
import { z } from "zod";
import { parseWith } from "../../base/schema.js";
import { noteOptions } from "../../client/controls.js";
import * as replies from "../replies.js";
import { type ApiRoute, limitOf, route } from "../route.js";

const QUEUE = "/v1/queues/{queue}";
const target = z.string().default("").describe("A configured target; empty for the default one");
const owner = z.string().optional().describe("Default: the first target whose own queue it is, else the default one");

export const overviewRoutes: ApiRoute[] = [
  route({
    method: "GET",
    path: "/v1/status",
    summary: "The leader, the backlog and what is set aside",
    reply: replies.status,
    handle: async ({ app, access }) => ({ ...(await app.status()), access }),
  }),
  route({
    method: "GET",
    path: "/v1/doctor",
    summary: "Check the set-up",
    reply: replies.findings,
    handle: async ({ app }) => ({ findings: await app.admin.diagnose() }),
  }),
  route({
    method: "GET",
    path: "/v1/failures",
    summary: "The latest failed runs, newest first",
    reply: replies.recentFailures,
    handle: async ({ app }) => ({ failures: await app.admin.recentFailures("") }),
  }),
  route({
    method: "GET",
    path: "/v1/changes",
    summary: "Who changed, paused, triggered, retried or cancelled what, newest first",
    query: { code: z.string().optional(), prefix: z.string().max(256).optional(), limit: limitOf(100, 10_000) },
    reply: replies.changeLog,
    handle: async ({ app, query }) => ({ changes: await app.changes(query) }),
  }),
  route({
    method: "GET",
    path: "/v1/upcoming",
    summary: "The coming runs of all schedules, soonest first",
    query: { limit: limitOf(100, 500) },
    reply: replies.upcoming,
    handle: async ({ app, query }) => ({ runs: await app.admin.upcomingRuns(query.limit) }),
  }),
  route({
    method: "GET",
    path: "/v1/queues",
    summary: "The queues, with their depths",
    reply: replies.queues,
    handle: async ({ app }) => ({
      queues: (await app.admin.queues()).map(({ workers: _, ...queue }) => queue),
    }),
  }),
  route({
    method: "GET",
    path: "/v1/workers",
    summary: "The Node workers of those queues",
    reply: replies.workers,
    async handle({ app }) {
      const queues = await app.admin.queues();
      return {
        workers: queues.flatMap(({ target, queue, workers }) =>
          workers.map((worker) => ({ ...worker, target, queue })),
        ),
      };
    },
  }),
  route({
    method: "GET",
    path: `${QUEUE}/messages`,
    summary: "The messages that wait on a queue",
    query: { target, limit: limitOf(100) },
    reply: replies.messages,
    handle: ({ app, params: { queue }, query }) => app.waiting({ queue, ...query }),
  }),
  route({
    method: "POST",
    path: `${QUEUE}/pause`,
    summary: "Keep a queue's steps in the store",
    query: { target: owner },
    body: noteOptions,
    reply: replies.queuePause,
    handle: ({ app, params: { queue }, query, body }) =>
      app.pauseQueue(queue, { ...parseWith(noteOptions, body), ...query }),
  }),
  route({
    method: "POST",
    path: `${QUEUE}/resume`,
    summary: "Hand a paused queue's steps over, in order",
    query: { target: owner },
    reply: replies.queuePause,
    handle: ({ app, params: { queue }, query }) => app.resumeQueue(queue, query),
  }),
  route({
    method: "GET",
    path: `${QUEUE}/dead`,
    summary: "A queue's dead letters, newest first",
    query: { target, limit: limitOf(100) },
    reply: replies.deadLetters,
    handle: async ({ app, params: { queue }, query }) => ({
      letters: await app.deadLetters({ queue, target: query.target }).list({ limit: query.limit }),
    }),
  }),
  ...(["retry", "purge"] as const).map((verb) =>
    route({
      method: "POST",
      path: `${QUEUE}/dead/${verb}`,
      summary: verb === "retry" ? "Put dead letters back on their queue" : "Discard dead letters",
      query: { target },
      body: z.strictObject({ ids: z.union([z.array(z.string()), z.literal("all")]) }),
      reply: replies.counted,
      handle: async ({ app, params: { queue }, query, body }) => ({
        count: await app.deadLetters({ queue, ...query })[verb](body.ids),
      }),
    }),
  ),
];
