// Celery's formats in Redis: the message envelope and list names of kombu, and the records of the result backend.
import { isObject, type Json, type JsonObject, parseJson, stringifyJson } from "../../base/json.js";
import { UnreadableBodyError } from "../delivery.js";
import type { Route } from "../route.js";
import type { TaskState } from "../states.js";
import { pythonTime } from "../values/celery-values.js";
import { decompress } from "./compression.js";

export const SEPARATOR = "\x06\x16";
const PRIORITY_STEPS = [0, 3, 6, 9];
export const LOWEST_PRIORITY = 9;

/** The keys of a queue's lists, most urgent first. */
export function listsOf({
  keyPrefix = "",
  queue,
  separator = SEPARATOR,
  prioritySteps = PRIORITY_STEPS,
}: Route): string[] {
  return prioritySteps.map((step) => `${keyPrefix}${queue}${step === 0 ? "" : separator + step}`);
}

/** The list for a priority, which is rounded down to the nearest of the route's priority steps. */
export function listFor(route: Route, priority: number): string {
  const step = (route.prioritySteps ?? PRIORITY_STEPS).findLastIndex((candidate) => candidate <= priority);
  return listsOf(route)[Math.max(0, step)] as string;
}

/** The key of the set that a worker creates, and leaves behind, for each queue that it reads. */
export function bindingKey({ keyPrefix = "", queue }: Route): string {
  return `${keyPrefix}_kombu.binding.${queue}`;
}

export interface Envelope {
  readonly body: Json;
  readonly headers: JsonObject;
  readonly properties: JsonObject;
}

/** `headers` is a JSON object's text without its braces. A worker exits if any field written here is missing. */
export function encodeEnvelope(
  body: unknown,
  headers: string,
  properties: { delivery_tag: string; delivery_info: object } & Record<string, unknown>,
): string {
  const encoded = Buffer.from(stringifyJson(body)).toString("base64");
  const rest = stringifyJson({ ...properties, delivery_mode: 2, body_encoding: "base64" });
  return `{"body":"${encoded}","content-encoding":"utf-8","content-type":"application/json","headers":{${headers}},"properties":${rest}}`;
}

export function objectIn(value: Json | undefined): JsonObject {
  return isObject(value) ? (value as JsonObject) : {};
}

/** Throws if the text is not an envelope with a JSON body. */
export function readEnvelope(text: string): Envelope {
  const envelope = objectIn(parseJson(text));
  const [headers, properties] = [objectIn(envelope.headers), objectIn(envelope.properties)];
  if (typeof envelope.body !== "string") throw new Error("it is not a Celery message");
  const bytes = Buffer.from(envelope.body, properties.body_encoding === "base64" ? "base64" : "utf8");
  const body = headers.compression ? decompress(bytes, headers.compression) : bytes;
  if (envelope["content-type"] !== "application/json" || !body) {
    throw new UnreadableBodyError(
      headers.task,
      "its body is not plain JSON; only Celery's json serializer, with no compression, gzip or brotli, is understood",
    );
  }
  return { body: parseJson(body.toString()), headers, properties };
}

/** Celery adds an underscore to the prefix unless it ends in a separator. */
export function backendKey({ resultKeyPrefix = "" }: Route, name: string): string {
  return `${resultKeyPrefix}${/(?:^|[:_.-])$/.test(resultKeyPrefix) ? "" : "_"}${name}`;
}

export function stateKey(route: Route, taskId: string): string {
  return backendKey(route, `celery-task-meta-${taskId}`);
}

export function exception(type: string, module: string, message: string): JsonObject {
  return { exc_type: type, exc_message: [message], exc_module: module };
}

export function exceptionText(value: Json | undefined): string {
  const { exc_type: type, exc_message: message = [] } = objectIn(value);
  const parts = (Array.isArray(message) ? message : [message]).map((part) =>
    typeof part === "string" ? part : stringifyJson(part),
  );
  return [typeof type === "string" ? type : "Exception", parts.join(", ")].filter(Boolean).join(": ");
}

export function resultOfState({ state, output, error = "" }: TaskState): Json {
  if (state === "SUCCESS") return output?.values[0] ?? null;
  if (state === "CANCELED") return exception("TaskRevokedError", "celery.exceptions", error);
  return state === "FAILURE" || state === "RETRY" ? exception("Exception", "builtins", error) : null;
}

/** Puts the status first, as Python does, because the Lua patterns in ./protocol.ts look for it there. */
export function encodeMeta(task: TaskState, result = resultOfState(task)): string {
  const hasEnded = ["SUCCESS", "FAILURE", "CANCELED"].includes(task.state);
  return stringifyJson({
    status: task.state === "CANCELED" ? "REVOKED" : task.state,
    result,
    traceback: null,
    children: [],
    date_done: pythonTime(hasEnded ? task.at : undefined),
    task_id: task.id,
  });
}

/** Text without an offset is read as UTC, since older versions on the Python side leave the offset out. */
export function readTime(value: Json | undefined): number | undefined {
  if (typeof value !== "string") return undefined;
  const instant = Date.parse(/(?:Z|[+-]\d\d:?\d\d)$/.test(value) ? value : `${value}Z`);
  return Number.isNaN(instant) ? undefined : instant;
}

/**
 * Writes JSON byte for byte as Python's `json.dumps` does. A chord recognises a member's repeated entry only if the
 * bytes are the same.
 */
export function pythonJson(value: Json): string {
  const escaped = (text: string): string =>
    text.replace(/[\u007f-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return stringifyJson(value).replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[,:]/g, (token) =>
    token.length === 1 ? `${token} ` : escaped(token),
  );
}
