// The HTTP server of `serve`: the API, the dashboard, metrics and health.
import type { AddressInfo } from "node:net";
import { hostname } from "node:os";
import { type FastifyInstance, fastify } from "fastify";
import { z } from "zod";
import { CarillonError, invalid, messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { parseWith } from "../base/schema.js";
import { inSpan, isTracing } from "../base/tracing.js";
import type { Carillon } from "../client/carillon.js";
import type { Settings } from "../config/settings.js";
import { readBodyOffThread } from "./body-reader.js";
import { dashboardFiles, FIRST_SCRIPT_HASH } from "./dashboard-files.js";
import { streamEvents } from "./event-stream.js";
import { checkAccess, checkCaller, identifier } from "./guard.js";
import { createMetrics } from "./metrics.js";
import { openApiDocument } from "./openapi.js";
import { HttpProblem, sendProblem } from "./problem.js";
import { replyText } from "./reply-text.js";
import { accessOf, type Call, type Rule, type Scope } from "./route.js";
import { overviewRoutes } from "./routes/overview.js";
import { queueRoutes } from "./routes/queues.js";
import { runRoutes } from "./routes/runs.js";
import { scheduleRoutes } from "./routes/schedules.js";

const DEFAULT_PORT = 7380;
const BODY_BYTES = 20 * 1024 * 1024;
const ROUTES = [...scheduleRoutes, ...runRoutes, ...overviewRoutes, ...queueRoutes];
const SAFETY_HEADERS = {
  "content-security-policy": `default-src 'self'; script-src 'self' '${FIRST_SCRIPT_HASH}'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'`,
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

export interface Serving {
  readonly app: Carillon;
  readonly settings: Settings & { readonly logger: Logger };
  /** Absent in a process that only runs a worker. Such a process serves only health checks and metrics. */
  readonly shardsLed?: () => number;
  readonly stopping: AbortSignal;
}

/** The options that give a route its rule. */
function ruled(access: Rule["access"], scope: Scope): { config: Rule } {
  return { config: { access, scope } };
}

const PUBLIC = ruled("public", "none");

function addApi(server: FastifyInstance, { app, settings }: Serving, identify: ReturnType<typeof identifier>): void {
  const apps = new Map<string, Carillon>();
  for (const route of ROUTES) {
    const querySchema = z.strictObject(route.query ?? {});
    server.route({
      method: route.method,
      url: route.path.replace(/\{(\w+)\}/g, ":$1"),
      ...ruled(accessOf(route), route.scope),
      async handler({ params, query, body, headers }, reply) {
        reply.code(route.statuses?.[0] ?? 200);
        const { name, access, prefix } = identify(headers);
        if (!apps.has(name)) apps.set(name, app.as(name));
        const call: Call<Record<string, unknown>> = {
          app: apps.get(name) as Carillon,
          settings,
          access,
          prefix,
          params: params as Call<unknown>["params"],
          query: parseWith(querySchema, { ...(query as object) }),
          ...(await readBodyOffThread({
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
  server.get("/v1/events", ruled("read", "narrowed"), ({ headers }, reply) =>
    streamEvents(app.admin, identify(headers).prefix, reply.hijack().raw),
  );
  let document: string | undefined;
  server.get("/openapi.json", PUBLIC, (_, reply) => {
    document ??= openApiDocument(ROUTES);
    return reply.type("application/json").send(document);
  });
  for (const [path, { type, content }] of dashboardFiles())
    server.get(path, PUBLIC, (_, reply) => reply.type(type).send(content));
}

async function listen(server: FastifyInstance, { host, port }: Settings["http"]): Promise<string> {
  // Replicas may share a machine, so a free port is used if the default is taken. A configured port has no fallback.
  await server
    .listen({ host, port: port ?? DEFAULT_PORT })
    .catch((error: NodeJS.ErrnoException) =>
      port === undefined && error.code === "EADDRINUSE" ? server.listen({ host, port: 0 }) : Promise.reject(error),
    )
    .catch((error: unknown) => {
      throw new CarillonError(
        "UNAVAILABLE",
        `cannot listen for HTTP: ${messageOf(error)}; choose another --port or --host`,
      );
    });
  return `http://${host.includes(":") ? `[${host}]` : host}:${(server.server.address() as AddressInfo).port}`;
}

export async function startHttp(serving: Serving): Promise<{ url: string; close(): Promise<void> }> {
  const { app, settings, shardsLed, stopping } = serving;
  const { http, logger: log } = settings;
  const server = fastify({
    bodyLimit: BODY_BYTES,
    requestTimeout: 60_000,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: (error, _, reply) => sendProblem(reply, error, log),
  });
  server.removeAllContentTypeParsers();
  server.addContentTypeParser("*", { parseAs: "buffer" }, (_, body, done) => done(null, body));
  server.setErrorHandler((error, _, reply) => sendProblem(reply, error, log));
  server.setNotFoundHandler((_, reply) =>
    sendProblem(reply, new HttpProblem(404, "NOT_FOUND", "there is no such route; see /openapi.json"), log),
  );
  const identify = identifier(http);
  server.addHook("onRoute", ({ method, url, config }) => {
    if (!(config as Partial<Rule> | undefined)?.scope)
      throw new Error(`the route ${method} ${url} has no rule of access`);
  });
  // Access is checked here, before the body is read.
  server.addHook("onRequest", async ({ headers, params, routeOptions: { url, config } }, reply) => {
    reply.headers(SAFETY_HEADERS);
    // Health probes skip the check: they use whatever host name the platform chooses, and they learn nothing.
    if (url !== "/healthz" && url !== "/readyz") checkCaller(http, headers);
    const rule = config as unknown as Rule;
    if (url !== undefined && rule.access !== "public")
      checkAccess(identify(headers), rule, (params as { code?: string }).code);
  });

  const metrics = createMetrics(app, shardsLed);
  server.get("/metrics", ruled("read", "whole"), async (_, reply) =>
    reply.type(metrics.contentType).send(await metrics.render()),
  );
  server.get("/healthz", PUBLIC, async () => ({ status: "alive" }));
  server.get("/readyz", PUBLIC, async () => {
    if (stopping.aborted) throw new HttpProblem(503, "CLOSED", "the process is stopping");
    await app.admin
      .checkReady()
      .catch((error: CarillonError) => Promise.reject(new HttpProblem(503, error.code, "Redis cannot be used")));
    return { status: "ready" };
  });
  if (shardsLed) addApi(server, serving, identify);
  const url = await listen(server, http);
  if (shardsLed) app.servesDashboardAt(`${url.replace(/(?<=\/\/)(?:0\.0\.0\.0|\[::\])/, hostname())}/`);
  return { url, close: () => server.close() };
}
