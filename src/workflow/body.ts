// The stored text of a workflow: a line of routes, then a line with the workflow itself.

import { jsonText, parseJson, stringifyJson } from "../base/json.js";
import { Cache } from "../base/lists.js";
import type { ProtocolName, Route } from "../protocols/protocol.js";
import type { CheckedWorkflow, Routes } from "./definition.js";

type StoredRoute = [protocol: ProtocolName, queue: string, options?: Omit<Route, "protocol" | "queue">];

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
  const stored = Object.entries(JSON.parse(line) as Record<string, StoredRoute>);
  return new Map(stored.map(([name, [protocol, queue, options]]) => [name, { protocol, queue, ...options }]));
}

export function encodeBody(routes: Routes, workflow: CheckedWorkflow): string {
  let line = "";
  for (const [name, route] of routes) line += `${line && ","}${jsonText(name)}:${encodeRoute(route)}`;
  return `{${line}}\n${stringifyJson(workflow)}`;
}

/** Bodies with the same routes share them. */
export function decodeBody(body: string): { routes: Routes; workflow: CheckedWorkflow } {
  const cut = body.indexOf("\n");
  const line = body.slice(0, cut);
  return {
    // A slice would keep the whole body alive, so the key is a copy.
    routes: routeLines.get(line) ?? routeLines.set(Buffer.from(line).toString(), decodeRoutes(line), line.length),
    workflow: parseJson(body.slice(cut + 1)) as unknown as CheckedWorkflow,
  };
}
