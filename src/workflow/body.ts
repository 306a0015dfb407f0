// The stored text of a workflow: a line of routes, then a line with the workflow itself.
import { jsonText, parseJson, RawJson, stringifyJson } from "../base/json.js";
import { JsonParser } from "../base/json-parser.js";
import { Cache } from "../base/lists.js";
import type { Route } from "../protocols/route.js";
import { type CheckedTask, type CheckedWorkflow, DEFAULT_TARGET, type Routes } from "./definition.js";

type StoredRoute = [protocol: string, queue: string, options?: Omit<Route, "protocol" | "queue">];

const VALUE_KEYS = new Set(["args", "kwargs", "headers"] as const);
const LARGE_BODY = 64 * 1024;

/** Stored data depends on this table, so no entry can ever change. */
export const USUAL_QUEUES: Record<string, string> = {
  vecna: "vecna_tasks",
  machinery: "machinery_tasks",
  celery: "celery",
  node: "default",
  http: "default",
};

const SIMPLE_ROUTES = /^\{"":\["(\w+)",("(?:[^"\\]|\\.)*")(?:,\{"namespace":"([\w.:-]+)"\})?\]\}$/;

const shortLines = new Cache<string, string>(256 * 1024);
const routeTexts = new WeakMap<Route, string>();
const routeLines = new Cache<string, Routes>(256 * 1024);

function encodeRoute(route: Route): string {
  let text = routeTexts.get(route);
  if (text === undefined) {
    const { protocol, queue, ...options } = route;
    const stored: StoredRoute = Object.keys(options).length > 0 ? [protocol, queue, options] : [protocol, queue];
    text = JSON.stringify(stored);
    routeTexts.set(route, text);
  }
  return text;
}

function decodeRoutes(line: string): Routes {
  if (!line.startsWith("{")) {
    const [, protocol = "", namespace, own] = /^(\w*)(?:@([\w.:-]+))?(.*)$/s.exec(line) ?? [];
    const queue = own ? (JSON.parse(own) as string) : (USUAL_QUEUES[protocol] as string);
    return new Map([[DEFAULT_TARGET, { protocol, queue, ...(namespace && { namespace }) }]]);
  }
  const stored = Object.entries(JSON.parse(line) as Record<string, StoredRoute>);
  return new Map(stored.map(([name, [protocol, queue, options]]) => [name, { protocol, queue, ...options }]));
}

/**
 * Most workflows use only the default target, with no options. Their line of routes is just the protocol's name. Then
 * come `@` and the namespace, if the route has one, and the queue as JSON text, unless it is the usual one.
 */
function shortRoutes(line: string): string {
  const known = shortLines.get(line);
  if (known) return known;
  const [, protocol, queue, namespace] = SIMPLE_ROUTES.exec(line) ?? [];
  const short =
    protocol &&
    protocol + (namespace ? `@${namespace}` : "") + (queue === JSON.stringify(USUAL_QUEUES[protocol]) ? "" : queue);
  return shortLines.set(line, short || line, line.length);
}

export function encodeBody(routes: Routes, workflow: CheckedWorkflow): string {
  let line = "";
  for (const [name, route] of routes) line += `${line && ","}${jsonText(name)}:${encodeRoute(route)}`;
  return `${shortRoutes(`{${line}}`)}\n${stringifyJson(workflow)}`;
}

/** The result is cached, so bodies with the same routes share one map. */
export function routesOf(body: string): Routes {
  const line = body.slice(0, body.indexOf("\n"));
  // A slice would keep the whole body alive, so the key is a copy.
  return routeLines.get(line) ?? routeLines.set(Buffer.from(line).toString(), decodeRoutes(line), line.length);
}

/**
 * With `values: "raw"`, a large workflow's long arguments and headers are left as JSON text, which takes a fraction of
 * the time and memory. They can be written out as they are, or parsed with `taskInFull`.
 */
export function workflowOf(body: string, values: "parsed" | "raw"): CheckedWorkflow {
  const text = body.slice(body.indexOf("\n") + 1);
  const isRaw = values === "raw" && text.length > LARGE_BODY;
  return (isRaw ? new JsonParser(text, VALUE_KEYS).parse() : parseJson(text)) as unknown as CheckedWorkflow;
}

export function taskInFull(task: CheckedTask): CheckedTask {
  let full = task;
  for (const key of VALUE_KEYS) {
    const value = task[key];
    if (value instanceof RawJson) full = { ...full, [key]: parseJson(value.text) };
  }
  return full;
}
