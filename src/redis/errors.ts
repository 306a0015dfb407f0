// Sorts Redis's errors into those that a retry may cure and those that it will not, and explains them.
import { CarillonError, hasCode, messageOf } from "../base/errors.js";
import type { Address } from "./address.js";

/** Replies that mean that the server is no longer the primary. A script's error has them in the middle of its text. */
export const DEMOTED = /\b(?:READONLY|UNBLOCKED|MASTERDOWN)\b/;
/** Replies that report a temporary condition, so that a retry may succeed. */
const PASSING = /\b(?:LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|NOREPLICAS|MOVED|ASK)\b|non local key/;
/** Redis 6.2 uses different wording when an ACL forbids a command inside a script. */
const FORBIDDEN = /NOPERM|ACL failure in script|The user executing the script can't/;

const FULL = /\bOOM\b/;

const CURES: readonly [RegExp, string][] = [
  [/^MOVED /, "it is a node of a Cluster, so set redis.cluster_enabled: true"],
  [/\bCROSSSLOT\b/, 'it keeps its keys in slots; for Celery, celery.key_prefix needs a hash tag, such as "{celery}"'],
];

const TLS_CURES: readonly [RegExp, string][] = [
  [
    /self.signed certificate|unable to (?:verify|get local issuer)/,
    "give its authority in tls.ca, or accept any with tls.verify: false",
  ],
  [/does not match certificate/, "give the name that is in its certificate as tls.servername"],
  [
    /certificate required|alert (?:handshake failure|bad certificate|unknown ca)/,
    "it wants a client's certificate that it trusts, in tls.cert and tls.key",
  ],
  [/^no answer|wrong version number|ETIMEDOUT/, "if it does not use TLS, write redis://"],
];
const PLAIN_CURES: readonly [RegExp, string][] = [[/ECONNRESET/, "if it uses TLS, write rediss://"]];

function withCure(text: string, cures: readonly [RegExp, string][]): string {
  const [, cure] = cures.find(([pattern]) => pattern.test(text)) ?? [];
  return cure ? `${text}; ${cure}` : text;
}

export function isReplyError(error: unknown): error is Error {
  return error instanceof Error && error.name === "ReplyError";
}

export function isForbidden(error: unknown): boolean {
  return hasCode(error, "REDIS_REFUSED") && FORBIDDEN.test(error.message);
}

export function isFull(error: unknown): boolean {
  return hasCode(error, "REDIS_REFUSED") && FULL.test(error.message);
}

/** A `catch` handler that ignores a refusal by an ACL, and rethrows any other error. */
export function ignoreForbidden(error: unknown): void {
  if (!isForbidden(error)) throw error;
}

export function isCrossSlot(error: unknown): boolean {
  return isReplyError(error) && /\bCROSSSLOT\b/.test(error.message);
}

/** Whether the server has answered with an error that a retry would only repeat. */
export function isRefusal(error: unknown, { isCluster, password }: Address): boolean {
  if (!isReplyError(error)) return false;
  const { message } = error;
  if (message.startsWith("MOVED ") && !isCluster) return true;
  // The server and Carillon do not learn of a new password at the same instant, so a failed login may be temporary.
  if (typeof password === "object" && /^(?:WRONGPASS|NOAUTH)\b|invalid password/.test(message)) return false;
  return !DEMOTED.test(message) && !PASSING.test(message);
}

/** ioredis attaches a command's arguments to its errors, passwords and payloads included, so only the text is kept. */
export function toCarillonError(cause: unknown, address: Address): CarillonError {
  const { label } = address;
  const password = typeof address.password === "object" ? address.password.current() : address.password;
  let text = messageOf(cause)
    .trim()
    .replace(/^Reached the max retries.*/, "the connection was lost");
  if (password) text = text.replaceAll(`'${password}'`, "'***'").replaceAll(`\`${password}\``, "'***'");
  if (/\bCARILLON_FORMAT\b/.test(text))
    return new CarillonError("INCOMPATIBLE_STORE", `the data at ${label} is in a newer format; upgrade Carillon`);
  if (!isRefusal(cause, address)) {
    const cures = address.tls ? TLS_CURES : PLAIN_CURES;
    return new CarillonError("UNAVAILABLE", `Redis at ${label} is not available: ${withCure(text, cures)}`);
  }
  const verb = FULL.test(text) ? "is full (maxmemory), and refused the write" : "refused";
  return new CarillonError("REDIS_REFUSED", `Redis at ${label} ${verb}: ${withCure(text, CURES)}`);
}
