// Presents a stored workflow to a process whose targets may differ from those that the workflow was registered with.
import { isDeepStrictEqual } from "node:util";
import { type Json, toPlain } from "../base/json.js";
import { protocolOf } from "../protocols/index.js";
import type { Route } from "../protocols/route.js";
import { routesOf, workflowOf } from "./body.js";
import { type CheckedTask, type CheckedWorkflow, DEFAULT_TARGET, type Routes } from "./definition.js";

function mapTasks(workflow: CheckedWorkflow, change: (task: CheckedTask) => CheckedTask): CheckedWorkflow {
  const map = (node: CheckedWorkflow): CheckedWorkflow => mapTasks(node, change);
  if ("chain" in workflow) return { chain: workflow.chain.map(map) };
  if ("group" in workflow) return { group: workflow.group.map(map) };
  if ("chord" in workflow) return { chord: workflow.chord.map(map), callback: map(workflow.callback) };
  const { onSuccess, onError } = workflow;
  if (!onSuccess && !onError) return change(workflow);
  return {
    ...change(workflow),
    ...(onSuccess && { onSuccess: onSuccess.map(map) }),
    ...(onError && { onError: onError.map(map) }),
  };
}

/**
 * Whether the stored queue has to be spelt out. `node` and `http` each keep their queues apart from all others, so an
 * old queue's name means nothing after a change to or from those protocols.
 */
function hasOtherQueue(stored: Route, current: Route | undefined): boolean {
  if (!current || current.queue === stored.queue) return false;
  const liesApart = ({ protocol }: Route): boolean => protocolOf(protocol).habits.hasOnlyNodeWorkers === true;
  return stored.protocol === current.protocol || !(liesApart(stored) || liesApart(current));
}

/**
 * The stored workflow, with the queue spelt out on each task whose target has a different queue in `targets`.
 * Registering the result again therefore leaves every task on its queue.
 */
export function workflowFor(
  body: string,
  targets: Routes | undefined,
  values: "parsed" | "raw" = "parsed",
): CheckedWorkflow {
  const [routes, workflow] = [routesOf(body), workflowOf(body, values)];
  const moved = new Map([...routes].filter(([name, route]) => hasOtherQueue(route, targets?.get(name))));
  if (moved.size === 0) return workflow;
  return mapTasks(workflow, (task) => {
    const { queue = moved.get(task.target ?? DEFAULT_TARGET)?.queue } = task;
    return queue === undefined ? task : { ...task, queue };
  });
}

/** As `workflowFor`, with the values as a program would give them. */
export function plainWorkflowFor(body: string, targets: Routes | undefined): unknown {
  const [routes, workflow] = [routesOf(body), toPlain(workflowFor(body, targets)) as CheckedWorkflow];
  return mapTasks(workflow, (task) => {
    const protocol = protocolOf(routes.get(task.target ?? DEFAULT_TARGET)?.protocol ?? "");
    if (!protocol.showValue) return task;
    const shown = (["args", "kwargs"] as const).flatMap((key) =>
      task[key] ? [[key, protocol.showValue?.(task[key] as Json)]] : [],
    );
    return { ...task, ...Object.fromEntries(shown) };
  });
}

/** The workflow's targets whose protocol, server or prefix differs in `targets`. A task cannot override those. */
export function mismatchedTargets(body: string, targets: Routes): string[] {
  const bare = (route: object | undefined): unknown => JSON.parse(JSON.stringify({ ...route, queue: undefined }));
  return [...routesOf(body)]
    .filter(([name, route]) => !isDeepStrictEqual(bare(route), bare(targets.get(name))))
    .map(([name]) => name);
}
