// Summarises a workflow as one line of text.
import { RawJson, stringifyJson } from "../base/json.js";
import { shorten } from "../base/text.js";
import type { Workflow } from "./shapes.js";

/** Long lists of members and long arguments are cut short. */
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
  const { args = [], kwargs = {} } = workflow;
  const values = args instanceof RawJson ? [args.text.slice(1, 100)] : args.slice(0, 30).map(stringifyJson);
  const keywords =
    kwargs instanceof RawJson
      ? [kwargs.text.slice(1, 100)]
      : Object.entries(kwargs).map(([name, value]) => `${name}=${stringifyJson(value)}`);
  return `${workflow.task}(${shorten([...values, ...keywords].join(", "), 60)})`;
}
