// Access control for the HTTP server: the address that it listens on, the Host and Origin headers, and tokens.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { invalid, quote } from "../base/errors.js";
import type { HttpSettings, NamedToken } from "../config/http.js";
import { HttpProblem } from "./problem.js";
import type { Rule } from "./route.js";

function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

export function checkExposure({ host, token, readToken, tokens }: HttpSettings): void {
  if (token || tokens.length > 0) return;
  const cure = "set http.token or CARILLON_HTTP_TOKEN";
  if (readToken) throw invalid("http.read_token", `means nothing while anyone may write; ${cure}`);
  if (!isLoopback(host)) throw invalid("http.host", `is not loopback, so other machines could reach the API; ${cure}`);
}

function publicUrlOf({ url }: HttpSettings): URL | undefined {
  return url === undefined ? undefined : new URL(url);
}

/** Another site can point its own name at loopback, and its pages then count as this server's own. */
export function checkHost(settings: HttpSettings, { host = "" }: IncomingHttpHeaders): void {
  const name = host.replace(/:\d+$/, "").toLowerCase();
  const own = publicUrlOf(settings);
  const isOpenToAnyName = settings.hosts.length === 0 && !isLoopback(settings.host);
  if (!isOpenToAnyName && !isLoopback(name) && !settings.hosts.includes(name) && name !== own?.hostname) {
    throw new HttpProblem(
      403,
      "FORBIDDEN",
      "the Host header names another server; if it is this one's, add it to http.hosts",
    );
  }
}

/** Another site can make a browser send requests here. */
export function checkOrigin(settings: HttpSettings, { host = "", origin }: IncomingHttpHeaders): void {
  if (
    origin !== undefined &&
    origin !== publicUrlOf(settings)?.origin &&
    origin.replace(/^https?:\/\//, "").toLowerCase() !== host.toLowerCase()
  ) {
    throw new HttpProblem(403, "FORBIDDEN", "requests from pages of another origin are refused");
  }
}

export type Caller = Omit<NamedToken, "token">;

export const ANYONE: Caller = { name: "anonymous", access: "write", prefix: "" };

function hashOf(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

/** Returns a function that says who has sent a request, or throws. */
export function identifier({ token, readToken, tokens }: HttpSettings): (headers: IncomingHttpHeaders) => Caller {
  const unnamed: NamedToken[] = [
    { name: "token", token: token ?? "", access: "write", prefix: "" },
    { name: "read_token", token: readToken ?? "", access: "read", prefix: "" },
  ];
  const known = [...unnamed, ...tokens].flatMap(({ token, ...caller }) =>
    token ? { hash: hashOf(token), caller } : [],
  );
  return ({ authorization = "" }) => {
    if (known.length === 0) return ANYONE;
    const given = hashOf(/^Bearer +(.+)$/i.exec(authorization)?.[1] ?? "");
    const found = known.find(({ hash }) => timingSafeEqual(given, hash));
    if (!found) throw new HttpProblem(401, "UNAUTHORIZED", "send the token as Authorization: Bearer <token>");
    return found.caller;
  };
}

/** Throws unless the caller may use the route. `code` is the one in the path, if there is one. */
export function checkAccess(caller: Caller, { access, scope }: Rule, code: string | undefined): void {
  if (access === "write" && caller.access !== "write") throw new HttpProblem(403, "FORBIDDEN", "you may only read");
  if (scope === "code") checkOwnCode(caller.prefix, code ?? "");
  if (scope === "whole" && caller.prefix)
    throw new HttpProblem(403, "FORBIDDEN", "this route concerns every code, and you are held to a prefix");
}

export function checkOwnCode(prefix: string, code: string): void {
  if (!code.startsWith(prefix))
    throw new HttpProblem(403, "FORBIDDEN", `you may only use codes that begin with ${quote(prefix)}`);
}

/** The prefix of the codes that begin with both the token's `own` and the one that is `asked` for. */
export function narrow(own: string, asked = ""): string {
  if (own.startsWith(asked)) return own;
  checkOwnCode(own, asked);
  return asked;
}
