// Access control for the HTTP server: the address that it listens on, the Host and Origin headers, and tokens.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { invalid } from "../base/errors.js";
import type { HttpSettings } from "../config/settings.js";
import { HttpProblem } from "./problem.js";
import type { Access } from "./route.js";

function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

export function checkExposure({ host, token, readToken }: HttpSettings): void {
  if (token) return;
  const cure = "set http.token or CARILLON_HTTP_TOKEN";
  if (readToken) throw invalid("http.read_token", `means nothing while anyone may write; ${cure}`);
  if (!isLoopback(host)) throw invalid("http.host", `is not loopback, so other machines could reach the API; ${cure}`);
}

/**
 * Checks Host and Origin. Another site can make a browser send requests here, and can point its own name at loopback.
 */
export function checkCaller(settings: HttpSettings, { host = "", origin }: IncomingHttpHeaders): void {
  const name = host.replace(/:\d+$/, "").toLowerCase();
  const isOpenToAnyName = settings.hosts.length === 0 && !isLoopback(settings.host);
  if (!isOpenToAnyName && !isLoopback(name) && !settings.hosts.includes(name)) {
    throw new HttpProblem(
      403,
      "FORBIDDEN",
      "the Host header names another server; if it is this one's, add it to http.hosts",
    );
  }
  if (origin !== undefined && origin.replace(/^https?:\/\//, "").toLowerCase() !== host.toLowerCase()) {
    throw new HttpProblem(403, "FORBIDDEN", "requests from pages of another origin are refused");
  }
}

function matches(given: string, token: string | undefined): boolean {
  const hash = (text: string): Buffer => createHash("sha256").update(text).digest();
  return token !== undefined && timingSafeEqual(hash(given), hash(token));
}

/** Returns the caller's level of access, or throws if that is less than `needed`. */
export function checkAccess(
  { token, readToken }: HttpSettings,
  { authorization = "" }: IncomingHttpHeaders,
  needed: Access,
): Access {
  const given = /^Bearer +(.+)$/i.exec(authorization)?.[1] ?? "";
  if (token === undefined || matches(given, token)) return "write";
  if (!matches(given, readToken))
    throw new HttpProblem(401, "UNAUTHORIZED", "send the token as Authorization: Bearer <token>");
  if (needed === "write") throw new HttpProblem(403, "FORBIDDEN", "this token may only read");
  return "read";
}
