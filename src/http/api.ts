// Adds the API's routes, its OpenAPI document and the dashboard's files to a server.
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { invalid } from "../base/errors.js";
import { Cache } from "../base/lists.js";
import { parseWith } from "../base/schema.js";
import { inSpan, isTracing } from "../base/tracing.js";
import type { Carillon } from "../client/carillon.js";
import type { Settings } from "../config/settings.js";
import type { BodyRequest, ReadBody } from "./bodies.js";
import { dashboardFiles } from "./dashboard-files.js";
import { callerOf, PUBLIC, ruled } from "./guarded-server.js";
import { openApiDocument } from "./openapi.js";
import { replyText } from "./reply-text.js";
import { accessOf, type Call } from "./route.js";
import { overviewRoutes } from "./routes/overview.js";
import { queueRoutes } from "./routes/queues.js";
import { runRoutes } from "./routes/runs.js";
import { scheduleRoutes } from "./routes/schedules.js";

const ROUTES = [...scheduleRoutes, ...runRoutes, ...overviewRoutes, ...queueRoutes];

interface Api {
  readonly app: Carillon;
  readonly settings: Settings;
  readonly readBody: (request: BodyRequest) => ReadBody | Promise<ReadBody>;
  /** Whether the server is inside another app. */
  readonly isMounted: boolean;
}

export function addApi(server: FastifyInstance, { app, settings, readBody, isMounted }: Api): void {
  const apps = new Cache<string, Carillon>(1000);
  for (const route of ROUTES) {
    const querySchema = z.strictObject(route.query ?? {});
    server.route({
      method: route.method,
      url: route.path.replace(/\{(\w+)\}/g, ":$1"),
      ...ruled(accessOf(route), route.scope),
      async handler(request, reply) {
        const { params, query, body, headers } = request;
        reply.code(route.statuses?.[0] ?? 200);
        const { name, access, prefix } = callerOf(request);
        const call: Call<Record<string, unknown>> = {
          app: apps.get(name) ?? apps.set(name, app.as(name)),
          settings,
          access,
          prefix,
          params: params as Call<unknown>["params"],
          query: parseWith(querySchema, { ...(query as object) }),
          ...(await readBody({
            kind: route.reads ?? "plain",
            bytes: body instanceof Buffer ? body : Buffer.alloc(0),
            code: (params as { code?: string }).code,
            hasIdempotencyKey: headers["idempotency-key"] !== undefined,
            context: {
              targets: settings.targets,
              timezone: settings.timezone,
              bareNumbers: "milliseconds",
              isText: true,
            },
          })),
          header: (name) => headers[name]?.toString(),
          answerWith: (status, more = {}) => void reply.code(status).headers(more),
        };
        if (!route.body && Object.keys(call.body).length > 0) throw invalid("", "this route takes no body");
        const isTraced = isTracing() && route.method !== "GET";
        const answer = await (isTraced
          ? inSpan(`${route.method} ${route.path}`, {}, headers, () => route.handle(call))
          : route.handle(call));
        return reply.type("application/json").send(await replyText(answer));
      },
    });
  }
  let document: string | undefined;
  server.get("/openapi.json", PUBLIC, (_, reply) => {
    document ??= openApiDocument(ROUTES);
    return reply.type("application/json").send(document);
  });
  for (const { path, type, content } of dashboardFiles(isMounted))
    server.get(path, PUBLIC, (_, reply) => reply.type(type).send(content));
}
