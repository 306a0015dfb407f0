// Builds an HTTP target's endpoint from its settings. No message quotes them, since any of them may hold a secret.
import { unescape as decode } from "node:querystring";
import { invalid, Problems } from "../../base/errors.js";
import { isBase64 } from "../../base/values.js";
import { type Endpoint, TASK_MARK } from "../../brokers/http/endpoint.js";
import { readRequestHeaders } from "../../protocols/http/headers.js";
import type { Tls } from "../../redis/address.js";
import { readTls, type TlsSection } from "./reader.js";

const USUAL_CONCURRENCY = 10;
/** A shorter secret is not hidden, since many replies would contain it by chance. */
const SHORTEST_SECRET = 4;

export interface EndpointSection {
  readonly url?: string | undefined;
  readonly headers?: unknown;
  readonly secret?: string | undefined;
  readonly concurrency?: number | undefined;
  readonly tls?: TlsSection | undefined;
}

export const ENDPOINT_KEYS = ["url", "headers", "secret", "concurrency", "tls"] as const;

function readUrl(text: string | undefined): { url: URL; path: string } {
  if (text === undefined) throw invalid("", "is required for the protocol http");
  if (!/^\s*https?:\/\/[^/\\]/i.test(text) || !URL.canParse(text))
    throw invalid("", "must be a URL that begins with http:// or https://");
  if (text.includes("#")) throw invalid("", "has a #, after which nothing would be sent; write it as %23");
  const url = new URL(text);
  if (/[{}]/.test(decode(url.host + url.username) + url.search))
    throw invalid("", `can have ${TASK_MARK} only in its path`);
  const path = url.pathname.replaceAll(encodeURIComponent(TASK_MARK), TASK_MARK);
  if (/[{}]/.test(text.replaceAll(TASK_MARK, "").replace(/\/\/[^/]*@/, "")))
    throw invalid("", `has braces that are not ${TASK_MARK}, which is the only name that is filled in`);
  // After a lone % or a dot, a task's name could complete an escape or a step up the path.
  if (/(?:%[\da-f]?|\/(?:\.|%2e))\{task\}/i.test(path))
    throw invalid("", `must not have % or /. just before ${TASK_MARK}`);
  return { url, path };
}

/** As in Standard Webhooks, the key is what the base64 stands for. */
function readKey(secret: string): Buffer {
  const encoded = secret.trim().replace(/^whsec_/, "");
  if (encoded !== "" && isBase64(encoded)) return Buffer.from(encoded, "base64");
  throw invalid("", 'must be base64, with or without whsec_ in front; "openssl rand -base64 32" makes one');
}

/** A header whose name does not say that it is a credential may hold an ordinary word. */
function secretsInHeader(name: string, value: string): string[] {
  if (!/auth|cookie|key|pass|secret|sign|token/.test(name) && /^[a-z]{1,12}$/i.test(value)) return [];
  return [value, ...value.split(/[;,]/).map((part) => part.trim().replace(/^[\w-]+[ =](?!=|$)/, ""))];
}

/**
 * The texts to hide in errors, also in their escaped forms. The longest come first, so that a secret which contains
 * another is hidden whole.
 */
function secretsOf(url: URL, path: string, headers: Endpoint["headers"], secret = ""): string[] {
  const inUrl = [
    ...[url.password || url.username, ...url.search.split(/[?&][^=&]*=/)],
    ...path.split("/").filter((segment) => segment !== TASK_MARK && !/^(?:[a-z_-]{1,15}|v\d+)$/.test(segment)),
  ];
  const parts = [
    ...Object.entries(headers).flatMap(([name, value]) => secretsInHeader(name, value)),
    ...inUrl.flatMap((part) => [part, decode(part)]),
    secret.trim().replace(/^whsec_/, ""),
  ].filter(({ length }) => length >= SHORTEST_SECRET);
  const forms = parts.flatMap((part) => {
    const json = JSON.stringify(part).slice(1, -1);
    return [part, json, json.replaceAll("/", "\\/"), encodeURIComponent(part.toWellFormed())];
  });
  return [...new Set(forms)].sort((one, other) => other.length - one.length);
}

/**
 * `servername` is always set, since Node would otherwise take it from a `Host` header. It is empty for an IP address.
 */
function tlsOf({ hostname }: URL, tls: Tls | undefined): Endpoint["tls"] {
  const servername = tls?.servername ?? (/^[\d.]+$|^\[/.test(hostname) ? "" : hostname);
  return {
    ca: tls?.ca,
    cert: tls?.cert,
    key: tls?.key,
    servername,
    ...(tls?.unchecked && { rejectUnauthorized: false }),
  };
}

export function readEndpoint(section: EndpointSection): Endpoint {
  const problems = new Problems();
  const { secret, tls: givenTls, concurrency = USUAL_CONCURRENCY } = section;
  const place = problems.check("url", () => readUrl(section.url));
  const own = problems.check("headers", () => readRequestHeaders(section.headers ?? {}, "settings"));
  const key = secret === undefined ? undefined : problems.check("secret", () => readKey(secret));
  const tls = givenTls && problems.check("tls", () => readTls(givenTls));
  if (givenTls && place?.url.protocol === "http:") problems.add("tls", "has no meaning for a URL without https://");
  const hasLogin = Boolean(place?.url.username || place?.url.password);
  if (hasLogin && own?.authorization) problems.add("headers", "has Authorization, and the URL a login; give only one");
  problems.throwIfAny();
  const { url, path } = place as NonNullable<typeof place>;
  const login = Buffer.from(`${decode(url.username)}:${decode(url.password)}`).toString("base64");
  const headers = { ...(hasLogin && { authorization: `Basic ${login}` }), ...own };
  return {
    origin: url.origin,
    path,
    query: url.search,
    headers,
    key,
    concurrency,
    tls: tlsOf(url, tls),
    secrets: secretsOf(url, path, headers, secret),
  };
}
