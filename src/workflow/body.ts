// The stored text of a workflow: a line of routes, then a line with the workflow itself.
import { parseJson, stringifyJson } from "../base/json.js";
import type { ProtocolName, Route } from "../protocols/protocol.js";
import type { CheckedWorkflow, Routes } from "./definition.js";

type StoredRoute = [protocol: ProtocolName, queue: string, options?: Omit<Route, "protocol" | "queue">];

export function encodeBody(routes: Routes, workflow: CheckedWorkflow): string {
  const entries = [...routes].map(([name, { protocol, queue, ...options }]): [string, StoredRoute] => [
    name,
    Object.keys(options).length > 0 ? [protocol, queue, options] : [protocol, queue],
  ]);
  return `${JSON.stringify(Object.fromEntries(entries))}\n${stringifyJson(workflow)}`;
}

export function decodeBody(body: string): { routes: Routes; workflow: CheckedWorkflow } {
  const cut = body.indexOf("\n");
  const stored = JSON.parse(body.slice(0, cut)) as Record<string, StoredRoute>;
  return {
    routes: new Map(
      Object.entries(stored).map(([name, [protocol, queue, options]]) => [name, { protocol, queue, ...options }]),
    ),
    workflow: parseJson(body.slice(cut + 1)) as unknown as CheckedWorkflow,
  };
}
