// A Fastify server on which every route must have a rule of access, and every error is a problem document.
import type { IncomingMessage } from "node:http";
import { type FastifyInstance, type FastifyRequest, fastify } from "fastify";
import type { Logger } from "../base/logger.js";
import { FIRST_SCRIPT_HASH } from "./dashboard-files.js";
import { type Caller, checkAccess } from "./guard.js";
import { HttpProblem, sendProblem } from "./problem.js";
import type { Rule, Scope } from "./route.js";

const SAFETY_HEADERS = {
  "content-security-policy": `default-src 'self'; script-src 'self' '${FIRST_SCRIPT_HASH}'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'`,
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

export interface Guard {
  readonly mostBodyBytes: number;
  /** Throws to refuse a request, even one for a public route. `route` is undefined if no route matches. */
  admit(request: IncomingMessage, route: string | undefined): void;
  /** Says who has sent a request for a route that is not public, or throws. */
  identify(request: IncomingMessage): Caller | Promise<Caller>;
}

/** The options that give a route its rule. */
export function ruled(access: Rule["access"], scope: Scope): { config: Rule } {
  return { config: { access, scope } };
}

export const PUBLIC = ruled("public", "none");

/** Who has sent a request for a route that is not public. */
export function callerOf(request: FastifyRequest): Caller {
  return request.getDecorator<Caller>("caller");
}

export function guardedServer(guard: Guard, log: Logger): FastifyInstance {
  const server = fastify({
    bodyLimit: guard.mostBodyBytes,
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
  server.decorateRequest("caller", null);
  server.addHook("onRoute", ({ method, url, config }) => {
    if (!(config as Partial<Rule> | undefined)?.scope)
      throw new Error(`the route ${method} ${url} has no rule of access`);
  });
  // Access is checked here, before the body is read.
  server.addHook("onRequest", async (request, reply) => {
    const { url, config } = request.routeOptions;
    const rule = config as unknown as Rule;
    reply.headers(SAFETY_HEADERS);
    guard.admit(request.raw, url);
    if (url === undefined || rule.access === "public") return;
    const caller = await guard.identify(request.raw);
    checkAccess(caller, rule, (request.params as { code?: string }).code);
    request.setDecorator("caller", caller);
  });
  return server;
}
