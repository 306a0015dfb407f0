// The routes about the system as a whole: its status, its failures, its changes and its coming runs.
import { z } from "zod";
import { narrow } from "../guard.js";
import * as replies from "../replies.js";
import { type ApiRoute, limitOf, route, tagged } from "../route.js";

export const overviewRoutes: ApiRoute[] = tagged("overview", [
  route({
    method: "GET",
    path: "/v1/status",
    scope: "narrowed",
    summary: "The leader, the backlog and what is set aside",
    reply: replies.status,
    handle: async ({ app, access, prefix }) => ({
      ...(await (prefix ? app.admin.under(prefix).status() : app.status())),
      access,
      prefix: prefix || undefined,
    }),
  }),
  route({
    method: "GET",
    path: "/v1/doctor",
    scope: "whole",
    summary: "Check the set-up",
    reply: replies.findings,
    handle: async ({ app }) => ({ findings: await app.admin.diagnose() }),
  }),
  route({
    method: "GET",
    path: "/v1/failures",
    scope: "narrowed",
    summary: "The latest failed runs, newest first",
    reply: replies.recentFailures,
    handle: async ({ app, prefix }) => ({ failures: await app.admin.recentFailures(prefix) }),
  }),
  route({
    method: "GET",
    path: "/v1/changes",
    scope: "narrowed",
    summary: "Who changed, paused, triggered, retried or cancelled what, newest first",
    query: { code: z.string().optional(), prefix: z.string().max(256).optional(), limit: limitOf(100, 10_000) },
    reply: replies.changeLog,
    handle: async ({ app, prefix, query }) => ({
      changes: await app.changes({ ...query, prefix: narrow(prefix, query.prefix) }),
    }),
  }),
  route({
    method: "GET",
    path: "/v1/upcoming",
    scope: "narrowed",
    summary: "The coming runs of all schedules, soonest first",
    query: { limit: limitOf(100, 500) },
    reply: replies.upcoming,
    handle: async ({ app, prefix, query }) => ({
      runs: await (prefix ? app.admin.under(prefix) : app.admin).upcomingRuns(query.limit),
    }),
  }),
]);
