// Reads a Vecna or machinery signature, group, chain or chord, given as JSON, as a workflow.
import { invalid, messageOf, within } from "../../base/errors.js";
import { isObject, type JsonObject } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { checkTyped, simplest, untyped } from "../values/go-types.js";
import { fibonacciAfter, fieldOf, numberOf, structsOf, textOf, typedListOf } from "./wire.js";

type Shape = Record<string, unknown>;

export function isSignature(value: unknown): value is JsonObject {
  if (!isObject(value) || "task" in value || "chain" in value || "chord" in value) return false;
  const struct = value as JsonObject;
  return (
    fieldOf(struct, "Name") !== undefined ||
    Array.isArray(fieldOf(struct, "Tasks")) ||
    isObject(fieldOf(struct, "Group"))
  );
}

class SignatureReader {
  #left: number = LIMITS.tasks;

  /** `isForGo` is false if the target's protocol has neither Go's argument types nor Go's task options. */
  constructor(private readonly isForGo: boolean) {}

  read(struct: JsonObject): Shape {
    const group = fieldOf(struct, "Group") as JsonObject | undefined;
    if (group) {
      const callback = fieldOf(struct, "Callback") as JsonObject | undefined;
      if (!isObject(callback)) throw invalid("Callback", "is required");
      const chord = within("Group", () => this.#members(group));
      return {
        chord,
        callback: within("Callback", () => this.#chain(callback, fieldOf(callback, "Immutable") === true)),
      };
    }
    const tasks = structsOf(struct, "Tasks");
    if (fieldOf(struct, "Tasks") === undefined) {
      if (fieldOf(struct, "ChordCallback"))
        throw invalid("ChordCallback", "makes this one member of a chord; give the whole chord as {Group, Callback}");
      return this.#chain(struct, false);
    }
    if ((fieldOf(struct, "GroupID") ?? fieldOf(struct, "GroupUUID")) !== undefined)
      return { group: this.#members(struct) };
    // Go's NewChain nests the later tasks in the first task's OnSuccess. A chain written by hand only lists them.
    if (tasks[0] && structsOf(tasks[0], "OnSuccess").length > 0) return this.#chain(tasks[0], false);
    return {
      chain: tasks.map((task, index) =>
        this.#task(task, index > 0 && isImmutable(tasks[index - 1] as JsonObject), 0, true),
      ),
    };
  }

  /** A chord takes each member's own results, so a member's `OnSuccess` stays a callback and is not made a chain. */
  #members(group: JsonObject): Shape[] {
    return structsOf(group, "Tasks").map((task, index) =>
      within(`Tasks[${index}]`, () => this.#task(task, false, 0, true)),
    );
  }

  /** Tasks that are linked by exactly one `OnSuccess` each become a chain. */
  #chain(first: JsonObject, immutable: boolean, depth = 0): Shape {
    const chain: Shape[] = [];
    for (let [step, isBarred]: [JsonObject | undefined, boolean] = [first, immutable]; step; ) {
      const followers: JsonObject[] = structsOf(step, "OnSuccess");
      chain.push(this.#task(step, isBarred, depth, followers.length > 1));
      [step, isBarred] = [followers.length === 1 ? followers[0] : undefined, isImmutable(step)];
    }
    return chain.length > 1 ? { chain } : (chain[0] as Shape);
  }

  #task(signature: JsonObject, immutable: boolean, depth: number, withFollowers: boolean): Shape {
    if (--this.#left < 0) throw invalid("", `has more than the limit of ${LIMITS.tasks} tasks`);
    if (depth > LIMITS.nesting) throw invalid("", `is nested deeper than the limit of ${LIMITS.nesting}`);
    const callbacks = (name: string, isBarred: boolean): Shape[] =>
      structsOf(signature, name).map((callback, index) =>
        within(`${name}[${index}]`, () => this.#chain(callback, isBarred, depth + 1)),
      );
    const args = typedListOf(signature, "Args").map(({ type, value }, index) => {
      const checked = within(`Args[${index}]`, () => checkTyped(type, value));
      return this.isForGo ? simplest(checked) : untyped(checked.type, checked.value);
    });
    const [retries, waited] = [Math.max(0, numberOf(signature, "RetryCount")), numberOf(signature, "RetryTimeout")];
    const headers = Object.entries(fieldOf(signature, "Headers") ?? {}).filter(
      ([name]) => !name.startsWith("carillon_"),
    );
    return {
      task: textOf(signature, "Name"),
      args,
      queue: textOf(signature, "RoutingKey") || undefined,
      priority: numberOf(signature, "Priority"),
      headers: Object.fromEntries(headers),
      immutable,
      ignoreWhenTaskNotRegistered: this.isForGo && fieldOf(signature, "IgnoreWhenTaskNotRegistered") === true,
      retries,
      backoff: retries > 0 && waited > 0 ? { type: "fibonacci", delay: `${fibonacciAfter(waited)}s` } : undefined,
      onSuccess: withFollowers ? callbacks("OnSuccess", isImmutable(signature)) : undefined,
      onError: callbacks("OnError", false),
    };
  }
}

/** In Go, `Immutable` is set on the task that withholds its results, not on the task that would receive them. */
function isImmutable(signature: JsonObject): boolean {
  return fieldOf(signature, "Immutable") === true;
}

function explained<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof Error && error.constructor !== Error) throw error;
    throw invalid("", `looks like a Vecna or machinery signature, but ${messageOf(error)}`);
  }
}

export function workflowOfSignature(struct: JsonObject, isForGo: boolean): Shape {
  return explained(() => new SignatureReader(isForGo).read(struct));
}

/** The signatures listed under `Tasks` in a group, chord or chain. A single task gives only itself. */
export function membersOfSignature(struct: JsonObject): JsonObject[] {
  const group = (fieldOf(struct, "Group") as JsonObject | undefined) ?? struct;
  return fieldOf(group, "Tasks") === undefined ? [struct] : structsOf(group, "Tasks");
}

/** The code and timing that a signature carries. All members of a group carry the same, so the first is read. */
export function scheduleOfSignature(struct: JsonObject): { code?: string; cron?: string; at?: string } {
  return explained(() => {
    const [first = struct] = membersOfSignature(struct);
    const [code, cron, at] = ["Code", "Spec", "ETA"].map((name) => textOf(first, name) || undefined);
    // "Local" is Go's name for the zone of its own process, which means the same as naming no zone.
    return cron ? { code, cron: cron.replace(/^(?:CRON_)?TZ=Local\s+/, "") } : { code, at };
  });
}
