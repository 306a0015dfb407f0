import { stringifyJson } from "../base/json.js";
import { shorten } from "../base/text.js";
import type { Workflow } from "./shapes.js";

/** A workflow in one line. */
export function workflowText(workflow: Workflow): string {
  const some = (members: readonly Workflow[]): string =>
    [
      ...members.slice(0, 10).map(workflowText),
      ...(members.length > 10 ? [`and ${members.length - 10} more`] : []),
    ].join(", ");
  if ("chain" in workflow) return `chain(${some(workflow.chain)})`;
  if ("group" in workflow) return `group(${some(workflow.group)})`;
  if ("chord" in workflow) return `chord([${some(workflow.chord)}], ${workflowText(workflow.callback)})`;
  if (!("task" in workflow)) return "a signature";
  const keywords = Object.entries(workflow.kwargs ?? {}).map(([name, value]) => `${name}=${stringifyJson(value)}`);
  return `${workflow.task}(${shorten([...(workflow.args ?? []).map(stringifyJson), ...keywords].join(", "), 60)})`;
}
