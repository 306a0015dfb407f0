// Turns a service's reply into the outcome of an attempt.
import type { IncomingMessage } from "node:http";
import { parseJson } from "../../base/json.js";
import { measureJson } from "../../base/json-parser.js";
import { LIMITS, sizeText } from "../../base/limits.js";
import { shorten } from "../../base/text.js";
import { DAY, SECOND } from "../../calendar/duration.js";
import type { Failure, StepRequest } from "../../protocols/delivery.js";
import type { Endpoint } from "./endpoint.js";

export type CallOutcome = { readonly result: unknown } | Failure;

const ERROR_BODY = { bytes: 65_536, characters: 500 };
const LONGEST_RETRY_AFTER = DAY;

/** Undefined if the body is longer than `most` bytes. The rest is then not read. */
async function readBody(reply: IncomingMessage, most: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of reply as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > most) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** A body that is not text in its character set becomes base64. */
function resultIn(body: Buffer, type: string | undefined): unknown {
  let text: string;
  try {
    text = new TextDecoder(/charset="?([\w-]+)/i.exec(type ?? "")?.[1] ?? "utf-8", { fatal: true }).decode(body);
  } catch {
    return body;
  }
  if (text === "") return null;
  if (type !== undefined && !/^[^;]*[/+]json\s*(?:;|$)/i.test(type)) return text;
  try {
    return measureJson(text, 0).deepest > LIMITS.nesting ? text : parseJson(text);
  } catch {
    return text;
  }
}

/** A date is measured from the reply's own date, since the service's clock may differ from this one. */
function retryAfterOf({ headers: { "retry-after": text = "", date = "" } }: IncomingMessage): number | undefined {
  const wait = /^\d+(?:\.\d+)?$/.test(text)
    ? Number(text) * SECOND
    : Date.parse(text) - (Date.parse(date) || Date.now());
  return wait > 0 ? Math.min(Math.ceil(wait), LONGEST_RETRY_AFTER) : undefined;
}

async function failureOf(reply: IncomingMessage, { origin, secrets }: Endpoint): Promise<Failure> {
  const { statusCode: status = 0 } = reply;
  const isRedirect = status >= 300 && status < 400;
  // The status has decided the outcome, even if the body never arrives.
  const body = (await readBody(reply, ERROR_BODY.bytes).catch(() => undefined))?.toString() ?? "";
  const safe = secrets.reduce((text, secret) => text.replaceAll(secret, "[hidden]"), body);
  const detail = isRedirect
    ? "redirects are not followed"
    : shorten(safe.replace(/[\s\p{Cc}]+/gu, " ").trim(), ERROR_BODY.characters);
  const error = `HTTP ${status} from ${origin}${detail && `: ${detail}`}`;
  if (status !== 408 && status !== 429 && status < 500) return { error, final: true };
  const leastWait = retryAfterOf(reply);
  return leastWait ? { error, leastWait } : { error };
}

/** Rejects if the link breaks before a result has arrived whole. */
export async function outcomeOf(
  reply: IncomingMessage,
  { ignoreResult }: StepRequest,
  endpoint: Endpoint,
): Promise<CallOutcome> {
  const { statusCode: status = 0 } = reply;
  if (status < 200 || status > 299) return failureOf(reply, endpoint);
  if (ignoreResult) {
    // A short body is read so that the connection can be used again.
    await readBody(reply, ERROR_BODY.bytes).catch(() => undefined);
    return { result: null };
  }
  const body = await readBody(reply, LIMITS.httpReplyBytes);
  if (body) return { result: resultIn(body, reply.headers["content-type"]) };
  // The work has been done, so another attempt would only do it twice.
  const error = `HTTP ${status} from ${endpoint.origin}, but its body is over the limit of ${sizeText(LIMITS.httpReplyBytes)}; return less, or set ignoreResult`;
  return { error, final: true };
}
