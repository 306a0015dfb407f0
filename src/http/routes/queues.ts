// The routes about queues, their workers and their dead letters.
import { z } from "zod";
import { parseWith } from "../../base/schema.js";
import { noteOptions } from "../../client/options.js";
import * as replies from "../replies.js";
import { type ApiRoute, limitOf, route, tagged } from "../route.js";

const QUEUE = "/v1/queues/{queue}";
const target = z.string().default("").describe("A configured target; empty for the default one");
const owner = z.string().optional().describe("Default: the first target whose own queue it is, else the default one");
const ids = z.union([z.array(z.string()).meta({ title: "IdList" }), z.enum(["all"]).meta({ title: "AllIds" })]);
const deadLetterChoice = z.strictObject({ ids }).meta({ title: "DeadLetterChoice" });

export const queueRoutes: ApiRoute[] = tagged("queues", [
  route({
    method: "GET",
    path: "/v1/queues",
    scope: "narrowed",
    summary: "The queues, with their depths",
    reply: replies.queues,
    handle: async ({ app, prefix }) => ({
      queues: (await (prefix ? app.admin.under(prefix) : app.admin).queues()).map(({ workers: _, ...queue }) => queue),
    }),
  }),
  route({
    method: "GET",
    path: "/v1/workers",
    scope: "whole",
    summary: "The Node workers of the queues",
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
    scope: "narrowed",
    summary: "The messages that wait on a queue",
    query: { target, limit: limitOf(100) },
    reply: replies.messages,
    handle: ({ app, prefix, params: { queue }, query }) =>
      (prefix ? app.admin.under(prefix) : app).waiting({ queue, ...query }),
  }),
  route({
    method: "POST",
    path: `${QUEUE}/pause`,
    scope: "whole",
    summary: "Keep a queue's steps in the store",
    query: { target: owner },
    body: noteOptions.meta({ title: "NoteOptions" }),
    reply: replies.queuePause,
    handle: ({ app, params: { queue }, query, body }) =>
      app.pauseQueue(queue, { ...parseWith(noteOptions, body), ...query }),
  }),
  route({
    method: "POST",
    path: `${QUEUE}/resume`,
    scope: "whole",
    summary: "Hand a paused queue's steps over, in order",
    query: { target: owner },
    reply: replies.queuePause,
    handle: ({ app, params: { queue }, query }) => app.resumeQueue(queue, query),
  }),
  route({
    method: "GET",
    path: `${QUEUE}/dead`,
    scope: "narrowed",
    summary: "A queue's dead letters, newest first",
    query: { target, limit: limitOf(100) },
    reply: replies.deadLetters,
    handle: async ({ app, prefix, params: { queue }, query }) => ({
      letters: await (prefix ? app.admin.under(prefix) : app)
        .deadLetters({ queue, target: query.target })
        .list({ limit: query.limit }),
    }),
  }),
  ...(["retry", "purge"] as const).map((verb) =>
    route({
      method: "POST",
      path: `${QUEUE}/dead/${verb}`,
      scope: "narrowed",
      summary: verb === "retry" ? "Put dead letters back on their queue" : "Discard dead letters",
      query: { target },
      body: deadLetterChoice,
      reply: replies.counted,
      handle: async ({ app, prefix, params: { queue }, query, body }) => ({
        count: await (prefix ? app.admin.under(prefix) : app).deadLetters({ queue, ...query })[verb](body.ids),
      }),
    }),
  ),
]);
