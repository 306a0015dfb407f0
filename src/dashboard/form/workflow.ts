// The part of the form that says what runs: one task in fields, or any workflow as JSON.
import { h } from "../dom.js";
import { isRecord, jsonBlock, jsonLine } from "../json.js";
import type { Task, Workflow } from "../types.js";
import { choices, type Fields, problemsOf, refuse } from "./fields.js";
import { durationText } from "./timing.js";

const SHAPES =
  'A task is {"task": "add", "args": [1, 2]}. Nest them in {"chain": […]}, {"group": […]} or {"chord": […], "callback": …}.';

export function workflowPart(fields: Fields, old: Workflow | undefined) {
  let mode = !old || "task" in old ? "task" : "json";
  /** Keeps the parts of the task that the fields do not show, such as headers and callbacks. */
  let base: Partial<Task> = {};
  const asFields = h(
    "div",
    "stack",
    h(
      "div",
      "pair",
      fields.input("run.task", "Task", "", { hint: "The name under which the workers know it." }),
      fields.input("run.queue", "Queue", "", { placeholder: "The default queue" }),
    ),
    fields.area("run.args", "Arguments", "", 2, 'A JSON list, such as [1, 2.0, "text"].'),
    h(
      "div",
      "pair",
      fields.input("run.retries", "Retries", "", { placeholder: "0" }),
      fields.input("run.timeout", "Timeout", "", { placeholder: "None" }),
    ),
  );
  const asJson = fields.area("run", "Workflow as JSON", old ? jsonBlock(old) : "", 12, SHAPES);

  const fill = (task: Partial<Task>): void => {
    base = task;
    fields.set("run.task", task.task ?? "");
    fields.set("run.queue", task.queue ?? "");
    fields.set("run.args", task.args === undefined ? "" : jsonBlock(task.args));
    fields.set("run.retries", task.retries === undefined ? "" : jsonLine(task.retries));
    fields.set("run.timeout", durationText(task.timeout));
  };
  const value = (): unknown => {
    if (mode === "json") return fields.json("run");
    return {
      ...base,
      task: fields.text("run.task") ?? "",
      args: fields.json("run.args"),
      queue: fields.text("run.queue"),
      retries: fields.number("run.retries"),
      timeout: fields.text("run.timeout"),
    };
  };
  const reveal = (): void => {
    asFields.hidden = mode !== "task";
    asJson.hidden = mode !== "json";
  };
  const choose = (key: string): boolean => {
    fields.clear(["run", "run.args"]);
    try {
      const workflow = value() ?? { task: "" };
      if (key === "json") fields.set("run", jsonBlock(workflow));
      else if (isRecord(workflow) && "task" in workflow) fill(workflow);
      else refuse("run", "This is more than one task, so it can only be edited as JSON.");
    } catch (error) {
      fields.show(problemsOf(error));
      return false;
    }
    mode = key;
    reveal();
    return true;
  };
  if (old && "task" in old) fill(old);
  reveal();
  const content = [choices("Kind of workflow", { task: "One task", json: "JSON" }, mode, choose), asFields, asJson];
  return { content, value };
}
