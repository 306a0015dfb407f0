// Turns a service's reply into the outcome of an attempt.
import type { IncomingMessage } from "node:http";
import { TextDecoder } from "node:util";
import { brotliDecompressSync, unzipSync } from "node:zlib";
import { parseJson } from "../../base/json.js";
import { measureJson } from "../../base/json-parser.js";
import { LIMITS, sizeText } from "../../base/limits.js";
import { shorten } from "../../base/text.js";
import { DAY, SECOND } from "../../calendar/duration.js";
import type { Failure, StepRequest } from "../../protocols/delivery.js";
import type { Endpoint } from "./endpoint.js";

export type CallOutcome = { readonly result: unknown } | Failure;

const ERROR_BODY = { bytes: 65_536, characters: 500, wait: SECOND };
const HUGE_INTEGER = /(?<!\d)\d{1001}/;
const LONGEST_RETRY_AFTER = DAY;

/** Stops reading once it has more than `most` bytes. */
async function readBody(reply: IncomingMessage, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of reply as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > most) break;
  }
  return Buffer.concat(chunks);
}

/** For a reply whose status has decided the outcome, even if its body never arrives. */
async function readBriefly(reply: IncomingMessage): Promise<string> {
  const timer = setTimeout(() => reply.destroy(), ERROR_BODY.wait);
  const body = await readBody(reply, ERROR_BODY.bytes).catch(() => "");
  clearTimeout(timer);
  return body.toString();
}

function decoderFor(type = ""): TextDecoder {
  try {
    return new TextDecoder(/charset="?([\w-]+)/i.exec(type)?.[1], { fatal: true });
  } catch {
    return new TextDecoder("utf-8", { fatal: true });
  }
}

/** Reading an integer takes time with the square of its length. */
function hasHugeInteger(json: string): boolean {
  return HUGE_INTEGER.test(json) && HUGE_INTEGER.test(json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"/g, ""));
}

/** A body that is not text becomes base64. JSON that cannot be read safely stays text. */
function resultIn(body: Buffer, type: string | undefined): unknown {
  let text: string;
  try {
    text = decoderFor(type).decode(body);
  } catch {
    return body;
  }
  if (text === "") return null;
  if (type !== undefined && !/^[^;]*[/+]json\s*(?:;|$)/i.test(type)) return text;
  try {
    // The built-in parser is fast on any input, and after it the quotes are known to be in pairs.
    if (HUGE_INTEGER.test(text)) JSON.parse(text);
    return measureJson(text, 0).deepest > LIMITS.nesting || hasHugeInteger(text) ? text : parseJson(text);
  } catch {
    return text;
  }
}

/** Some servers compress although they were asked not to. Undefined if the body is too large, or damaged. */
function expanded(
  body: Buffer,
  { headers: { "content-encoding": encoding = "identity" } }: IncomingMessage,
): Buffer | undefined {
  if (body.length > LIMITS.httpReplyBytes) return undefined;
  if (body.length === 0 || !/^(?:gzip|deflate|br)$/i.test(encoding)) return body;
  try {
    return (/^br$/i.test(encoding) ? brotliDecompressSync : unzipSync)(body, {
      maxOutputLength: LIMITS.httpReplyBytes,
    });
  } catch {
    return undefined;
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
  const body = await readBriefly(reply);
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
    await readBriefly(reply);
    return { result: null };
  }
  const body = expanded(await readBody(reply, LIMITS.httpReplyBytes), reply);
  if (body) return { result: resultIn(body, reply.headers["content-type"]) };
  // The work has been done, so another attempt would only do it twice.
  const error = `HTTP ${status} from ${endpoint.origin}, but its body is damaged or over the limit of ${sizeText(LIMITS.httpReplyBytes)}; return less, or set ignoreResult`;
  return { error, final: true };
}
