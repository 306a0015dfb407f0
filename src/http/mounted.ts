// The entry point `carillon/dashboard`: the dashboard and its API, for another app to serve behind its own login.
import "../base/polyfills.js";

import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { invalid, messageOf, within } from "../base/errors.js";
import { MIB } from "../base/limits.js";
import { callable, parseWith } from "../base/schema.js";
import { Carillon } from "../client/carillon.js";
import { readHolder } from "../config/http.js";
import { addApi } from "./api.js";
import { readBody } from "./bodies.js";
import { ANYONE, type Caller, checkOrigin } from "./guard.js";
import { guardedServer } from "./guarded-server.js";
import { HttpProblem } from "./problem.js";

export interface DashboardUser {
  /** What the log of changes calls this user. */
  name: string;
  /** Default `write`. */
  access?: "read" | "write";
  /** Holds the user to the codes that begin with this text. */
  prefix?: string;
}

type Found = DashboardUser | null | undefined | false;

export interface DashboardOptions {
  /**
   * Says who has sent a request, which is the framework's own request object. A request for which it gives nothing is
   * refused. Without this option, whoever reaches the dashboard may do everything.
   */
  // biome-ignore lint/suspicious/noExplicitAny: the app knows what its framework and its login put on a request
  user?(request: any): Found | Promise<Found>;
}

/** `original` is the request as the framework wraps it. */
type Serve = (request: IncomingMessage, response: ServerResponse, original: unknown, path: string) => Promise<void>;

/** `user: undefined` is refused, since it is likely a mistake, and would let everyone do everything. */
const optionsSchema = z.strictObject({ user: callable<NonNullable<DashboardOptions["user"]>>().exactOptional() });

/** Anything that `user` throws, or gives wrongly, is a fault of the app. It is logged, and the caller is not told. */
async function identify({ user }: DashboardOptions, site: unknown, request: unknown): Promise<Caller> {
  // A link or an image on another site sends no Origin. It may lead to the page, but not to the API.
  if (site === "cross-site") throw new HttpProblem(403, "FORBIDDEN", "requests from other sites are refused");
  if (!user) return ANYONE;
  try {
    const found = await user(request);
    if (found) return readHolder(found);
  } catch (cause) {
    throw new Error(`the dashboard's option "user" failed: ${messageOf(cause)}`, { cause });
  }
  throw new HttpProblem(403, "FORBIDDEN", "you are not signed in as someone who may use this dashboard");
}

/** A body that has been parsed cannot be used, since the parser may have rounded its large integers. */
function checkUnread({ readableDidRead }: IncomingMessage): void {
  if (readableDidRead)
    throw invalid("", "the app has read the body already; mount the dashboard before the app's body parser");
}

/**
 * Without a last slash, the browser would look for the page's files outside the mount's path. The address is relative,
 * so that it also holds behind a proxy.
 */
function addressWithSlash(url: string): string | undefined {
  const [, last, query] = /([^/?]*)(\?.*|)$/.exec(url) as RegExpExecArray;
  return last ? `./${last}/${query}` : undefined;
}

function mount(app: Carillon, given: DashboardOptions): Serve {
  if (!(app instanceof Carillon))
    throw invalid(
      "app",
      "must be what Carillon.connect resolves to, loaded as this module is: by import or by require",
    );
  const options = within("options", () => parseWith(optionsSchema, given));
  const { settings, log } = app.surroundings;
  const originals = new WeakMap<IncomingMessage, unknown>();
  const admit = (request: IncomingMessage): void => {
    // The login is probably a cookie, which a browser also sends when another site makes the request. A proxy may
    // have changed the Host header, so the browser's own word comes first.
    if (request.headers["sec-fetch-site"] !== "same-origin") checkOrigin(settings.http, request.headers);
    checkUnread(request);
  };
  // Bodies are read in the app's own thread, so they are kept small.
  const guard = {
    mostBodyBytes: MIB,
    admit,
    identify: (raw: IncomingMessage) => identify(options, raw.headers["sec-fetch-site"], originals.get(raw)),
  };
  const server = guardedServer(guard, log);
  // An empty body may have been read to its end without harm, but Fastify would wait for that end for ever.
  server.addHook("preParsing", async ({ raw }, _, body) => (raw.readableEnded ? Readable.from([]) : body));
  addApi(server, { app, settings, readBody, isMounted: true });
  const ready = server.ready();
  return async (request, response, original, path) => {
    const { url = "/", originalUrl = url } = request as IncomingMessage & { originalUrl?: string };
    const location = /^\/(?:\?|$)/.test(path) && addressWithSlash(originalUrl);
    if (location) return void response.writeHead(302, { location }).end();
    await ready;
    originals.set(request, original);
    // The address is put back once the route has been chosen, for the app's own log.
    request.url = path;
    server.routing(request, response);
    request.url = url;
  };
}

/** A handler for Express, or for any framework that removes the mount's path from `request.url`. */
export function dashboardHandler(
  app: Carillon,
  options: DashboardOptions = {},
): (request: IncomingMessage, response: ServerResponse) => Promise<void> {
  const serve = mount(app, options);
  return (request, response) => serve(request, response, request, request.url ?? "/");
}

/** A plugin for Fastify, to be registered with a `prefix`. The hooks of the scope around it run first. */
export function dashboardPlugin(app: Carillon, options: DashboardOptions = {}): (fastify: unknown) => Promise<void> {
  const serve = mount(app, options);
  return async (fastify) => {
    const host = fastify as FastifyInstance;
    // The prefix is removed by its number of segments, since it may hold parameters.
    const prefix = new RegExp(`^(?:/+[^/?]+){${host.prefix.split("/").filter(Boolean).length}}/?`);
    const handle = (request: FastifyRequest, reply: FastifyReply): Promise<void> =>
      serve(request.raw, reply.hijack().raw, request, request.url.replace(prefix, "/"));
    // Within this plugin alone, the app leaves bodies unread.
    host.removeAllContentTypeParsers();
    host.addContentTypeParser("*", (_request, _payload, done) => done(null));
    for (const url of ["/", "/*"]) host.route({ method: ["GET", "PUT", "POST", "DELETE"], url, handler: handle });
  };
}
