// Sends Celery signatures as a Python worker would: single tasks, and the chains, groups and chords among them.
import { randomUUID } from "node:crypto";
import { isObject, type Json, type JsonObject, stringifyJson, toPlain } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import type { Effects } from "../delivery.js";
import type { Route } from "../route.js";
import { markersForNode, pythonTime } from "../values/celery-values.js";
import { backendKey, encodeEnvelope, listFor, objectIn, readTime } from "./wire.js";

/** One signature or a list of them, as Celery allows for links. */
export function signaturesIn(value: Json | undefined): JsonObject[] {
  return [value ?? []].flat().filter(isObject) as JsonObject[];
}

export function numberIn(value: Json | undefined): number | undefined {
  const plain = toPlain(value);
  return typeof plain === "number" && Number.isFinite(plain) ? plain : undefined;
}

export function withOptions(signature: JsonObject, options: Record<string, Json | undefined>): JsonObject {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...signature, options: { ...objectIn(signature.options), ...(Object.fromEntries(given) as JsonObject) } };
}

export function groupKeyOf(route: Route, groupId: string): string {
  return backendKey(route, `celery-taskset-meta-${groupId}`);
}

function membersOf(tasks: Json | undefined): JsonObject[] {
  return signaturesIn(tasks).flatMap((task) =>
    task.subtask_type === "group" ? membersOf(objectIn(task.kwargs).tasks) : [task],
  );
}

function instantIn(value: Json | undefined, now: number): number | undefined {
  const seconds = numberIn(value);
  if (seconds !== undefined) return now + Math.round(seconds * 1000);
  const converted = markersForNode(value ?? null);
  return converted instanceof Date ? converted.getTime() : readTime(objectIn(value).__value__ ?? value);
}

/** Collects the messages and backend writes needed to send signatures. "Canvas" is Celery's term for workflows. */
export class Canvas implements Effects {
  readonly states: Effects["states"] = [];
  readonly dispatches: Effects["dispatches"] = [];
  /** Set when `states` holds a chord's size, which must be written before the chord's members are sent. */
  chord: Effects["chord"];

  /** `lineage` holds the headers that every message gets: `root_id` and `parent_id`. */
  constructor(
    private readonly route: Route,
    private readonly lineage: JsonObject,
    private readonly now: number,
  ) {}

  /** `earlier` holds results to put before the arguments of the signature's first tasks, unless those are immutable. */
  send(signature: JsonObject, earlier: readonly Json[], depth = 0): void {
    if (depth > LIMITS.nesting) throw new Error("its workflow is nested too deeply");
    const [kwargs, options] = [objectIn(signature.kwargs), objectIn(signature.options)];
    const own = Array.isArray(signature.args) ? signature.args : [];
    const args = signature.immutable === true ? own : [...earlier, ...own];
    const send = (inner: JsonObject, given = args): void => this.send(inner, given, depth + 1);
    const { chain, chord, group_id, group_index, link, link_error, task_id } = options;
    const linked = (inner: JsonObject, name: string, links: Json | undefined): JsonObject =>
      withOptions(inner, { [name]: [...signaturesIn(objectIn(inner.options)[name]), ...signaturesIn(links)] });
    const asLast = (inner: JsonObject): JsonObject =>
      linked(withOptions(inner, { chord, group_id, group_index }), "link", link);
    switch (signature.subtask_type) {
      case "chain": {
        const steps = signaturesIn(kwargs.tasks).map((step, index, all) =>
          linked(index === all.length - 1 ? asLast(step) : step, "link_error", link_error),
        );
        if (steps[0]) send(withOptions(steps[0], { chain: [...signaturesIn(chain), ...steps.slice(1).reverse()] }));
        return;
      }
      case "group":
        for (const [index, member] of membersOf(kwargs.tasks).entries()) {
          send(withOptions(member, { chain, chord, group_id: group_id ?? task_id ?? null, group_index: index }));
        }
        return;
      case "chord": {
        const members = membersOf(kwargs.header);
        const given = linked(asLast(objectIn(kwargs.body)), "link_error", link_error);
        const body = withOptions(given, { chain, task_id: objectIn(given.options).task_id ?? randomUUID() });
        const named = objectIn(objectIn(kwargs.header).options).task_id ?? objectIn(members[0]?.options).group_id;
        const groupId = typeof named === "string" ? named : randomUUID();
        if (members.length === 0) send(body, [[]]);
        else this.states.push([`${groupKeyOf(this.route, groupId)}.s`, String(members.length)]);
        this.chord = async () => undefined;
        for (const [index, member] of members.entries())
          send(withOptions(member, { chord: body, group_id: groupId, group_index: index }));
        return;
      }
      default:
        this.#sendTask(signature.task, args, kwargs, options);
    }
  }

  #sendTask(task: Json | undefined, args: readonly Json[], kwargs: JsonObject, options: JsonObject): void {
    if (typeof task !== "string") throw new Error("a signature in it names no task");
    const id = typeof options.task_id === "string" ? options.task_id : randomUUID();
    // The default exchange ("") uses the routing key as the name of the list, and ignores the `queue` option.
    const isDirect = options.exchange === "" && options.exchange_type === "topic";
    const named = isDirect ? options.routing_key : (options.queue ?? options.routing_key);
    const queue = typeof named === "string" && named ? named : this.route.queue;
    const priority = numberIn(options.priority) ?? 0;
    const headers = {
      lang: "py",
      task,
      id,
      ...this.lineage,
      eta: pythonTime(instantIn(options.countdown ?? options.eta, this.now)),
      expires: pythonTime(instantIn(options.expires, this.now)),
      group: options.group_id ?? null,
      group_index: options.group_index ?? null,
      retries: 0,
      timelimit: [numberIn(options.time_limit) ?? null, numberIn(options.soft_time_limit) ?? null],
      ignore_result: options.ignore_result === true,
      ...objectIn(options.headers),
    };
    const listOrNull = (value: Json | undefined): Json => (signaturesIn(value).length > 0 ? signaturesIn(value) : null);
    const embed = {
      callbacks: listOrNull(options.link),
      errbacks: listOrNull(options.link_error),
      chain: listOrNull(options.chain),
      chord: options.chord ?? null,
    };
    const properties = {
      correlation_id: id,
      reply_to: options.reply_to,
      priority,
      delivery_tag: randomUUID(),
      delivery_info: { exchange: "", routing_key: queue },
    };
    const message = encodeEnvelope([args, kwargs, embed], stringifyJson(headers).slice(1, -1), properties);
    this.dispatches.push({ id, list: listFor({ ...this.route, queue }, priority), message });
  }
}
