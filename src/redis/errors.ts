// What Redis's errors mean for a caller: that trying again may help, or that it will not.
import { CarillonError, hasCode, messageOf } from "../base/errors.js";
import type { Address } from "./address.js";

/** Replies that mean that the server is no longer the primary. A script's error has them in the middle of its text. */
export const DEMOTED = /\b(?:READONLY|UNBLOCKED|MASTERDOWN)\b/;
/** Replies that mean "not now". */
const PASSING = /\b(?:LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|NOREPLICAS|MOVED|ASK)\b|non local key/;
/** Redis 6.2 has words of its own for what an ACL forbids a script to do. */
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

export function isReply(error: unknown): error is Error {
  return error instanceof Error && error.name === "ReplyError";
}

export function isForbidden(error: unknown): boolean {
  return hasCode(error, "REDIS_REFUSED") && FORBIDDEN.test(error.message);
}

export function isFull(error: unknown): boolean {
  return hasCode(error, "REDIS_REFUSED") && FULL.test(error.message);
}

/** For `catch`, where work can go on without what an ACL forbids. */
export function unlessForbidden(error: unknown): void {
  if (!isForbidden(error)) throw error;
}

export function isCrossSlot(error: unknown): boolean {
  return isReply(error) && /\bCROSSSLOT\b/.test(error.message);
}

/** Whether the server has answered, and would answer the same again. */
export function isRefusal(error: unknown, { isCluster, password }: Address): boolean {
  if (!isReply(error)) return false;
  const { message } = error;
  if (message.startsWith("MOVED ") && !isCluster) return true;
  // The server and Carillon do not learn of a new password at the same instant.
  if (typeof password === "object" && /^(?:WRONGPASS|NOAUTH)\b|invalid password/.test(message)) return false;
  return !DEMOTED.test(message) && !PASSING.test(message);
}

/** ioredis hangs a command's arguments on its errors, passwords and payloads included, so only the text is kept. */
export function explain(cause: unknown, address: Address): CarillonError {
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
