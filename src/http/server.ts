// The HTTP server of `serve`: the API, the dashboard, metrics and health.
import type { AddressInfo } from "node:net";
import { hostname } from "node:os";
import type { FastifyInstance } from "fastify";
import { CarillonError, messageOf } from "../base/errors.js";
import { MIB } from "../base/limits.js";
import type { Logger } from "../base/logger.js";
import type { Carillon } from "../client/carillon.js";
import type { Settings } from "../config/settings.js";
import { addApi } from "./api.js";
import { readBodyOffThread } from "./body-reader.js";
import { streamEvents } from "./event-stream.js";
import { checkHost, checkOrigin, identifier } from "./guard.js";
import { callerOf, type Guard, guardedServer, PUBLIC, ruled } from "./guarded-server.js";
import { createMetrics } from "./metrics.js";
import { HttpProblem } from "./problem.js";

const DEFAULT_PORT = 7380;

export interface Serving {
  readonly app: Carillon;
  readonly settings: Settings & { readonly logger: Logger };
  /** Absent in a process that only runs a worker. Such a process serves only health checks and metrics. */
  readonly shardsLed?: () => number;
  readonly stopping: AbortSignal;
}

function guardOf(http: Settings["http"]): Guard {
  const identify = identifier(http);
  return {
    mostBodyBytes: 20 * MIB,
    identify: ({ headers }) => identify(headers),
    admit({ headers }, route) {
      // Health probes skip the checks: they use whatever host name the platform chooses, and they learn nothing.
      if (route === "/healthz" || route === "/readyz") return;
      checkHost(http, headers);
      checkOrigin(http, headers);
    },
  };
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
  const server = guardedServer(guardOf(settings.http), settings.logger);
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
  if (shardsLed) {
    addApi(server, { app, settings, readBody: readBodyOffThread, isMounted: false });
    server.get("/v1/events", ruled("read", "narrowed"), (request, reply) =>
      streamEvents(app.admin, callerOf(request).prefix, reply.hijack().raw),
    );
  }
  const url = await listen(server, settings.http);
  if (shardsLed) app.servesDashboardAt(`${url.replace(/(?<=\/\/)(?:0\.0\.0\.0|\[::\])/, hostname())}/`);
  return { url, close: () => server.close() };
}
