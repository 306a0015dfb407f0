// Checks a workflow as a user wrote it.
import { z } from "zod";
import { invalid, invalidInput, joinFields, Problems, within } from "../base/errors.js";
import { isObject, stringifyJson } from "../base/json.js";
import { LIMITS, sizeText } from "../base/limits.js";
import { checked, numeric, oneOf, parseWith, readName, suggestion, withCamelKeys } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import { type BareNumbers, durationSchema } from "../calendar/duration.js";
import { isSignature, workflowOfSignature } from "../protocols/go/signature.js";
import { protocolOf } from "../protocols/index.js";
import { type Route, readQueueName } from "../protocols/route.js";
import { type CheckedTask, type CheckedWorkflow, DEFAULT_TARGET, type Routes } from "./definition.js";
import { checkQueueOf, routeOf } from "./routes.js";

const KINDS = ["task", "chain", "group", "chord"] as const;
const MOST_PROBLEMS = 100;
export const WORKFLOW_SHAPE = { $ref: "#/$defs/Workflow" };
const workflows = z.array(z.unknown().meta(WORKFLOW_SHAPE));
const bound = numeric(z.int().min(1).max(1_000_000));

function taskSchema(bare: BareNumbers) {
  const duration = (least: number) => durationSchema(bare, least).optional();
  return z.strictObject({
    task: checked((value) => readName(value, LIMITS.nameBytes), {
      type: "string",
      description: "The name under which the workers know it",
    }),
    args: z.array(z.unknown()).optional(),
    kwargs: z.unknown().meta({ type: "object" }).optional(),
    target: z.string().min(1).optional(),
    queue: checked(readQueueName, { type: "string" }).optional(),
    priority: numeric(z.int().min(0)).optional(),
    headers: z.unknown().meta({ type: "object" }).optional(),
    immutable: z.boolean().optional(),
    argsComplete: z.boolean().optional(),
    ignoreResult: z.boolean().optional(),
    ignoreWhenTaskNotRegistered: z.boolean().optional(),
    retries: numeric(z.int()).optional(),
    backoff: z
      .strictObject({
        type: oneOf(["fibonacci", "fixed", "linear", "exponential"]),
        delay: duration(0),
        max: duration(0),
        jitter: numeric(z.number().min(0).max(1)).optional(),
      })
      .optional(),
    delay: duration(0),
    timeout: duration(1),
    expires: duration(1),
    throttle: z
      .strictObject({
        key: checked((value) => readName(value, LIMITS.nameBytes), {
          type: "string",
          description: "Default: the task's name",
        }).optional(),
        concurrency: bound.optional(),
        rate: z.strictObject({ max: bound, per: durationSchema(bare, 1) }).optional(),
      })
      .refine(({ concurrency, rate }) => (concurrency ?? rate) !== undefined, "needs a concurrency or a rate")
      .optional(),
    onSuccess: workflows.optional(),
    onError: workflows.optional(),
  });
}

export const WORKFLOW_SCHEMAS = {
  task: { milliseconds: taskSchema("milliseconds"), refused: taskSchema("refused") },
  chain: z.strictObject({ chain: workflows.min(1) }),
  group: z.strictObject({ group: workflows }),
  chord: z.strictObject({ chord: workflows, callback: checked((value) => value, WORKFLOW_SHAPE) }),
};

export interface WorkflowContext {
  readonly targets: Routes;
  readonly bareNumbers: BareNumbers;
  /** Whether the input comes from a file, a command or a request, which write dates and the like as tags. */
  readonly isText: boolean;
}

export function definitionTooLarge(): Error {
  return invalid("", `the definition is larger than the limit of ${sizeText(LIMITS.definitionBytes)}`);
}

class WorkflowReader {
  readonly problems = new Problems();
  readonly routes = new Map<string, Route>();
  #tasks = 0;
  #characters = 0;

  constructor(private readonly context: WorkflowContext) {}

  /**
   * Collects problems and carries on, but throws as soon as a limit is exceeded. `hasInput` says that something comes
   * before this part of the workflow, and passes on a result or an error.
   */
  read(given: unknown, field: string, depth: number, hasInput: boolean): CheckedWorkflow | undefined {
    if (depth > LIMITS.nesting) throw invalid("", `is nested deeper than the limit of ${LIMITS.nesting}`);
    if (this.problems.list.length >= MOST_PROBLEMS) throw invalidInput(this.problems.list);
    const node = this.problems.check(field, () => this.#readNode(given));
    if (node === undefined) return undefined;
    const inner = (key: string, item: unknown, follows: boolean): CheckedWorkflow =>
      this.read(item, joinFields(field, key), depth + 1, hasInput || follows) as CheckedWorkflow;
    const list = (key: string, items: readonly unknown[], firstFollower = items.length): CheckedWorkflow[] =>
      items.map((item, index) => inner(`${key}[${index}]`, item, index >= firstFollower));
    // An empty group is counted as a task is, so that no workflow is larger than the limit allows.
    const isLeaf = "task" in node || ("group" in node && node.group.length === 0);
    if (isLeaf && ++this.#tasks > LIMITS.tasks) throw invalid("", `has more than the limit of ${LIMITS.tasks} tasks`);
    if ("chain" in node) return { chain: list("chain", node.chain, 1) };
    if ("group" in node) return { group: list("group", node.group) };
    if ("chord" in node) return { chord: list("chord", node.chord), callback: inner("callback", node.callback, true) };
    const task = this.problems.check(field, () => this.#readTask(node, hasInput));
    // The exact size is checked at the end. This estimate stops a workflow that repeats one large task early.
    if (this.#tasks > 1) this.#characters += stringifyJson(task).length;
    if (this.#characters > LIMITS.definitionBytes) throw definitionTooLarge();
    const onSuccess = node.onSuccess?.length ? list("onSuccess", node.onSuccess, 0) : undefined;
    const onError = node.onError?.length ? list("onError", node.onError, 0) : undefined;
    return task && (onSuccess || onError) ? { ...task, onSuccess, onError } : task;
  }

  #readNode(given: unknown) {
    const { takesGoTypes = false } = protocolOf((this.context.targets.get(DEFAULT_TARGET) as Route).protocol).habits;
    const node = withCamelKeys(isSignature(given) ? workflowOfSignature(given, takesGoTypes) : given);
    if (!isObject(node)) throw invalid("", `must be a task, a chain, a group or a chord, not ${kindOf(node)}`);
    const [kind, second] = KINDS.filter((key) => key in node);
    if (second) throw invalid("", `has both ${kind} and ${second}; nest one inside the other`);
    if (kind === undefined) {
      const hint = Object.keys(node)
        .map((key) => suggestion(key, KINDS))
        .find(Boolean);
      throw invalid("", `needs one of the keys task, chain, group and chord${hint ?? ""}`);
    }
    return parseWith(kind === "task" ? WORKFLOW_SCHEMAS.task[this.context.bareNumbers] : WORKFLOW_SCHEMAS[kind], node);
  }

  #readTask(node: z.output<ReturnType<typeof taskSchema>>, hasInput: boolean): CheckedTask {
    const name = node.target ?? DEFAULT_TARGET;
    const route = within("target", () => routeOf(name, this.context.targets));
    const { queue } = node;
    if (queue !== undefined) within("queue", () => checkQueueOf(route, queue, this.context.targets));
    this.routes.set(name, route);
    const protocol = protocolOf(route.protocol);
    const { args, kwargs, headers, priority, ignoreWhenTaskNotRegistered } = protocol.readPayload(
      node,
      this.context.isText,
      route,
    );
    const wouldBeMoved = node.argsComplete && hasInput && protocol.habits.putsResultsFirst;
    // Keys keep a fixed order and defaults are left out, because equal tasks must serialise to equal text.
    return {
      task: node.task,
      args,
      kwargs,
      target: node.target,
      queue: node.queue,
      priority,
      headers,
      immutable: (node.immutable ?? wouldBeMoved) || undefined,
      ignoreResult: node.ignoreResult || undefined,
      ignoreWhenTaskNotRegistered,
      retries: node.retries ? Math.max(node.retries, -1) : undefined,
      backoff: node.backoff,
      delay: node.delay || undefined,
      timeout: node.timeout,
      expires: node.expires,
      throttle: node.throttle,
    };
  }
}

export function readWorkflow(given: unknown, context: WorkflowContext): { workflow: CheckedWorkflow; routes: Routes } {
  const reader = new WorkflowReader(context);
  const workflow = reader.read(given, "", 0, false);
  reader.problems.throwIfAny();
  return { workflow: workflow as CheckedWorkflow, routes: reader.routes };
}
