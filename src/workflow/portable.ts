// A stored workflow as seen by a process whose targets may differ from those that it was registered with.
import { isDeepStrictEqual } from "node:util";
import { routesOf, workflowOf } from "./body.js";
import { type CheckedWorkflow, DEFAULT_TARGET, type Routes } from "./definition.js";

/** Each task names its queue where `targets` would give it another, so that registering it again does not move it. */
export function workflowFor(
  body: string,
  targets: Routes | undefined,
  values: "parsed" | "raw" = "parsed",
): CheckedWorkflow {
  const [routes, workflow] = [routesOf(body), workflowOf(body, values)];
  const moved = new Map([...routes].filter(([name, { queue }]) => (targets?.get(name)?.queue ?? queue) !== queue));
  const pin = (node: CheckedWorkflow): CheckedWorkflow => {
    if ("chain" in node) return { chain: node.chain.map(pin) };
    if ("group" in node) return { group: node.group.map(pin) };
    if ("chord" in node) return { chord: node.chord.map(pin), callback: pin(node.callback) };
    const { onSuccess, onError, queue = moved.get(node.target ?? DEFAULT_TARGET)?.queue } = node;
    return {
      ...node,
      ...(queue !== undefined && { queue }),
      ...(onSuccess && { onSuccess: onSuccess.map(pin) }),
      ...(onError && { onError: onError.map(pin) }),
    };
  };
  return moved.size > 0 ? pin(workflow) : workflow;
}

/** The workflow's targets that `targets` give another protocol, server or prefix, which no task can spell out. */
export function foreignTargets(body: string, targets: Routes): string[] {
  const bare = (route: object | undefined): unknown => JSON.parse(JSON.stringify({ ...route, queue: undefined }));
  return [...routesOf(body)]
    .filter(([name, route]) => !isDeepStrictEqual(bare(route), bare(targets.get(name))))
    .map(([name]) => name);
}
