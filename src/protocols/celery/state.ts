// Reads a task's record in Celery's result backend, whichever serializer and compression its app has chosen.
import { isObject, type Json, parseJson, stringifyJson } from "../../base/json.js";
import { shortenStack } from "../../base/stack.js";
import type { BackendState } from "../states.js";
import { decompress } from "./compression.js";
import { RECEIPT_CARRIER } from "./receipts.js";
import { exceptionText, objectIn, readTime } from "./wire.js";

const COMPRESSED = "\0celery-compressed\0";
const TRACEBACK = "Traceback (most recent call last):";
const SENDING_CALLBACKS = /^\n.*, in trace_task\n.*(?:callbacks|apply_async)/;
/** Errors that a worker's parent process records for a task that never began, or that the parent has killed. */
const NOT_FINISHED = /^(?:NotRegistered|WorkerLostError|TimeLimitExceeded|Terminated)\b/;
/** Celery makes a task's own exceptions fit for pickling, but not one that it meets as it sends the receipt. */
const REFUSED_BY_SQS = /^MaybeEncodingError\b.*botocore\.errorfactory/s;
const STATES = new Map<unknown, BackendState["state"]>([
  ["PENDING", "PENDING"],
  ["RECEIVED", "RECEIVED"],
  ["STARTED", "STARTED"],
  ["RETRY", "RETRY"],
  ["SUCCESS", "SUCCESS"],
  ["FAILURE", "FAILURE"],
  ["REVOKED", "CANCELED"],
  // Celery never stores these two, but a task may set one before it raises Ignore or Reject.
  ["IGNORED", "CANCELED"],
  ["REJECTED", "CANCELED"],
]);

interface Meta {
  readonly status: unknown;
  /** Undefined if the result is in a format that is not decoded. */
  readonly result: Json | undefined;
  readonly error: string;
  /** Empty if the record has no traceback. For a YAML record, this holds only the traceback's heading. */
  readonly traceback: string;
  readonly at: number | undefined;
}

function readJson(text: string): Meta {
  const { status, result = null, traceback, date_done } = objectIn(parseJson(text));
  const isException = isObject(result) && "exc_type" in result;
  const ownWords = `the task set its state to ${status}${result === null ? "" : `: ${stringifyJson(result)}`}`;
  return {
    status,
    result,
    error: isException ? exceptionText(result) : ownWords,
    traceback: typeof traceback === "string" ? traceback : "",
    at: readTime(date_done),
  };
}

/** The last line of a traceback, without the exception's module. */
function exceptionIn(traceback: string): string | undefined {
  const line = /\n(\w.*)\n/.exec(traceback.slice(traceback.lastIndexOf('\n  File "') + 1))?.[1];
  return line?.replace(/^(?:\w+\.)+/, "");
}

/**
 * Reads a pickle or msgpack record without decoding it, since unpickling would run any code in the record. Both formats
 * store strings verbatim between a few framing bytes, so patterns can pick out the fields that matter.
 */
function readBinary(bytes: Buffer): Meta {
  const text = bytes.toString("latin1");
  const [head = "", status] = /^.{1,16}status[^A-Z]{1,3}([A-Z]+).{1,3}result\x94?/s.exec(text) ?? [];
  const result = text.slice(head.length, head.length + 600);
  const start = status === "SUCCESS" ? -1 : text.indexOf(TRACEBACK);
  const traceback = start < 0 ? "" : bytes.toString("utf8", start, text.lastIndexOf("children"));
  // A pickled exception gives its module and then its class. Other exceptions have the class under exc_type.
  const type = /^(?:\x8c.[\w.]+\x94\x8c.|.{1,6}exc_type.{1,3}?)([A-Z]\w*)/s.exec(result)?.[1];
  return {
    status,
    result: /^(?:N|\xc0)/.test(result) ? null : undefined,
    error: exceptionIn(traceback) ?? type ?? `the task set its state to ${status}`,
    traceback,
    at: readTime(/^date_done.{1,3}?(\d{4}-[\d-]{5}T[\d:.+-]+)/s.exec(text.slice(text.lastIndexOf("date_done")))?.[1]),
  };
}

/** YAML from Python may name any class, so this picks out plain lines and does not parse the document. */
function readYaml(text: string): Meta {
  const field = (name: string): string | undefined => new RegExp(`^${name}: '?(.*?)'?$`, "m").exec(text)?.[1];
  const status = field("status");
  return {
    status,
    result: field("result") === "null" ? null : undefined,
    error: field(" {2}exc_type") ?? `the task set its state to ${status}`,
    traceback: field("traceback") === "null" ? "" : TRACEBACK,
    at: readTime(field("date_done")),
  };
}

function readAny(bytes: Buffer): Meta {
  const start = bytes.toString("latin1", 0, 16);
  if (start.startsWith("{")) return readJson(bytes.toString());
  return /^\w+:/.test(start) ? readYaml(bytes.toString()) : readBinary(bytes);
}

function expanded(bytes: Buffer): Buffer | undefined {
  if (bytes.toString("latin1", 0, COMPRESSED.length) !== COMPRESSED) return bytes;
  const cut = bytes.indexOf(0, COMPRESSED.length);
  return decompress(bytes.subarray(cut + 1), bytes.toString("latin1", COMPRESSED.length, cut));
}

/** Whether the task's function had returned, and the worker then failed as it sent the receipt. */
function failedToReport(traceback: string): boolean {
  // Chained exceptions each have their own traceback, and the first frame of each is in the worker's own code.
  return traceback.split(TRACEBACK).some((frames) => SENDING_CALLBACKS.test(frames.slice(0, 1000)));
}

function explained(error: string, hasRun: boolean): string {
  if (hasRun) return `the task ran, but its worker could not send the result: ${error}`;
  return error.includes(RECEIPT_CARRIER)
    ? `the task ran, but its outcome is lost; the app's router must accept ${RECEIPT_CARRIER}: ${error}`
    : error;
}

export function readMeta(stored: Buffer): BackendState | undefined {
  try {
    const bytes = expanded(stored);
    if (!bytes) return undefined;
    const { status, result, error, traceback, at } = readAny(bytes);
    const state = STATES.get(status);
    if (state === "SUCCESS") return { state, at, output: result === undefined ? undefined : { values: [result] } };
    const hasRun =
      failedToReport(traceback) ||
      REFUSED_BY_SQS.test(error) ||
      (traceback.length <= TRACEBACK.length && error.startsWith("EncodeError"));
    // Python puts a space after the colon, and Carillon does not.
    const isFromCarillon = bytes.toString("latin1", 0, 11) === '{"status":"';
    const mayHaveRun = !traceback && !isFromCarillon && !NOT_FINISHED.test(error);
    const isRefused = error.startsWith("NotRegistered");
    // In a binary record, some framing bytes follow the last line.
    const lines = traceback.slice(0, Math.max(0, traceback.lastIndexOf("\n")));
    const stack = shortenStack(lines) || undefined;
    return (
      state && { state, at, error: explained(error, hasRun), stack, hasRun, mayHaveRun, isRefused, isFromCarillon }
    );
  } catch {
    return undefined;
  }
}
