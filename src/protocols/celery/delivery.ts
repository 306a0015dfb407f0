// Lets a Node worker handle a Celery message, of protocol 1 or 2, as Celery's own worker would.
import { randomUUID } from "node:crypto";
import { within } from "../../base/errors.js";
import { isObject, type Json, type JsonObject, parseJson, stringifyJson, toPlain } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { ValueReader } from "../../base/values.js";
import {
  type ChordLedger,
  type Delivery,
  type Effects,
  type Failure,
  failureHeaders,
  tokenIn,
  withFailure,
} from "../delivery.js";
import type { Route } from "../route.js";
import type { TaskState } from "../states.js";
import type { Token } from "../tokens.js";
import { asMarker, checkDecodable, markersForNode, pythonTime } from "../values/celery-values.js";
import { Canvas, groupKeyOf, numberIn, signaturesIn, withOptions } from "./canvas.js";
import * as wire from "./wire.js";

/** A message in the shape of Celery's protocol 2. Messages of protocol 1 are converted to this shape. */
interface Request {
  readonly headers: JsonObject;
  readonly args: Json[];
  readonly kwargs: JsonObject;
  readonly embed: JsonObject;
  readonly properties: JsonObject;
}

/** A task's place in a chord. */
interface Membership {
  readonly id: Json | undefined;
  readonly group: Json | undefined;
  readonly index: Json | undefined;
  readonly callback: Json | undefined;
}

function readRequest(text: string): Request {
  const { body, headers, properties } = wire.readEnvelope(text);
  const checked = (args: Json | undefined, kwargs: Json | undefined): Pick<Request, "args" | "kwargs"> => {
    if (!Array.isArray(args) || !isObject(kwargs))
      throw new Error("its args are not a list, or its kwargs not an object");
    return { args, kwargs: kwargs as JsonObject };
  };
  if (Array.isArray(body)) return { headers, ...checked(body[0], body[1]), embed: wire.objectIn(body[2]), properties };
  const {
    args = [],
    kwargs = {},
    callbacks = null,
    errbacks = null,
    chord = null,
    taskset = null,
    utc: _,
    ...fields
  } = wire.objectIn(body);
  return {
    headers: { ...headers, ...fields, group: fields.group ?? taskset },
    ...checked(args, kwargs),
    embed: { callbacks, errbacks, chord },
    properties,
  };
}

export class CeleryDelivery implements Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs: Record<string, unknown>;
  readonly headers: Record<string, unknown>;
  readonly token: Token | undefined;
  readonly attempt: number;
  readonly dropIfUnregistered = false;
  readonly notBefore: number | undefined;
  readonly expiresAt: number | undefined;
  readonly timeLimit: number | undefined;
  readonly #request: Request;

  /** Throws if the text is not a task's message. */
  constructor(
    text: string,
    private readonly route: Route,
    private readonly defaultQueue: string,
  ) {
    this.#request = readRequest(text);
    const { headers, args, kwargs } = this.#request;
    if (typeof headers.task !== "string" || typeof headers.id !== "string")
      throw new Error("it has no task name or no id");
    this.id = headers.id;
    this.name = headers.task;
    this.args = toPlain(markersForNode(args)) as unknown[];
    this.kwargs = toPlain(markersForNode(kwargs)) as Record<string, unknown>;
    this.headers = toPlain(headers) as Record<string, unknown>;
    this.token = tokenIn(this.id, this.headers);
    this.attempt = this.token?.attempt ?? (numberIn(headers.retries) ?? 0) + 1;
    this.notBefore = wire.readTime(headers.eta);
    this.expiresAt = wire.readTime(headers.expires);
    const limits = (Array.isArray(headers.timelimit) ? headers.timelimit : []).flatMap(
      (limit) => numberIn(limit) || [],
    );
    this.timeLimit = limits.length > 0 ? Math.round(Math.min(...limits) * 1000) : undefined;
  }

  started(at: number): Effects {
    return { states: this.#ownState({ state: "STARTED", at }), dispatches: [] };
  }

  succeeded(given: unknown, at: number): Effects {
    const result = within("result", () =>
      new ValueReader(asMarker, LIMITS.messageBytes, "a result").read(given ?? null),
    );
    within("result", () => checkDecodable(result));
    const canvas = this.#canvas(at);
    canvas.states.push(...this.#ownState({ state: "SUCCESS", at, output: { values: [result] } }));
    for (const callback of signaturesIn(this.#request.embed.callbacks)) canvas.send(callback, [result]);
    const chain = signaturesIn(this.#request.embed.chain);
    const next = chain.pop();
    if (next) canvas.send(withOptions(next, { chain }), [result]);
    return {
      states: canvas.states,
      dispatches: canvas.dispatches,
      chord: this.#join(this.#membership, "SUCCESS", result, at) ?? canvas.chord,
    };
  }

  failed(failure: Failure, at: number): Effects {
    const { error, retryIn } = failure;
    if (retryIn !== undefined && !this.token) return this.#retry(error, at, at + retryIn);
    const state = retryIn === undefined ? "FAILURE" : "RETRY";
    const effects = this.#end({ state, at, error });
    const canvas = this.#canvas(at);
    const headers = this.token && { carillon_error: error, ...failureHeaders(failure) };
    for (const errback of signaturesIn(this.#request.embed.errbacks)) {
      const own = wire.objectIn(wire.objectIn(errback.options).headers);
      canvas.send(withOptions(errback, { headers: { ...own, ...headers } }), [this.id]);
    }
    return {
      ...effects,
      states: [...effects.states, ...canvas.states],
      dispatches: canvas.dispatches,
      isDead: !this.token,
    };
  }

  canceled(at: number): Effects {
    return { states: this.#ownState({ state: "CANCELED", at, error: "canceled" }), dispatches: [] };
  }

  expired(at: number): Effects {
    return this.#end({ state: "CANCELED", at, error: "expired" });
  }

  get #membership(): Membership {
    const { headers, embed } = this.#request;
    return { id: this.id, group: headers.group, index: headers.group_index, callback: embed.chord };
  }

  /** Ends the task without a result. The later steps of its chain, and a chord that contains one, end the same way. */
  #end(state: Omit<TaskState, "id" | "name">): Effects {
    const states = this.#ownState(state);
    let membership = this.#membership;
    for (const step of signaturesIn(this.#request.embed.chain)) {
      const { task_id: id, group_id: group, group_index: index, chord: callback } = wire.objectIn(step.options);
      const bodyId = wire.objectIn(wire.objectIn(wire.objectIn(step.kwargs).body).options).task_id;
      for (const later of new Set([id, bodyId])) if (typeof later === "string") states.push(this.#state(later, state));
      if (callback) membership = { id, group, index, callback };
    }
    const result = wire.resultOfState({ ...state, id: this.id, name: this.name });
    return {
      states,
      dispatches: [],
      chord: this.#join(membership, state.state === "CANCELED" ? "REVOKED" : "FAILURE", result, state.at),
    };
  }

  #retry(error: string, now: number, eta: number): Effects {
    const { headers, args, kwargs, embed, properties } = this.#request;
    const changed = {
      ...headers,
      // The body is encoded again as plain JSON, so the compression header must go.
      compression: undefined,
      retries: this.attempt,
      eta: pythonTime(eta),
      carillon_failures: JSON.stringify(withFailure(this, error, now)),
    };
    const renewed = {
      ...properties,
      delivery_tag: randomUUID(),
      delivery_info: { exchange: "", routing_key: this.route.queue },
    };
    const message = wire.encodeEnvelope([args, kwargs, embed], stringifyJson(changed).slice(1, -1), renewed);
    const list = wire.listFor(this.route, numberIn(properties.priority) ?? 0);
    return {
      states: this.#ownState({ state: "RETRY", at: now, error }),
      dispatches: [{ id: this.id, list, message, at: eta }],
    };
  }

  #join({ id, group, index, callback }: Membership, status: string, result: Json, at: number): Effects["chord"] {
    if (typeof id !== "string" || typeof group !== "string" || !isObject(callback)) return undefined;
    const key = groupKeyOf(this.route, group);
    return async (ledger: ChordLedger) => {
      const entries = await ledger.join(key, id, numberIn(index), wire.pythonJson([1, id, status, result]));
      if (!entries) return undefined;
      const members = entries.map((entry) => parseJson(entry) as Json[]);
      const failed = members.find(([, , state]) => state !== "SUCCESS");
      const canvas = this.#canvas(at);
      if (failed)
        this.#failChord(
          callback as JsonObject,
          `Dependency ${failed[1]} raised ${wire.exceptionText(failed[3])}`,
          canvas,
          at,
        );
      else canvas.send(callback as JsonObject, [members.map(([, , , value = null]) => value)]);
      return {
        states: canvas.states,
        dispatches: canvas.dispatches,
        keysToDelete: [".j", ".s", ".t", ".carillon"].map((suffix) => key + suffix),
      };
    };
  }

  #failChord(callback: JsonObject, error: string, canvas: Canvas, at: number): void {
    const { task_id: id, link_error: errbacks, chain } = wire.objectIn(callback.options);
    for (const failedId of [id, ...signaturesIn(chain).map((step) => wire.objectIn(step.options).task_id)]) {
      if (typeof failedId !== "string") continue;
      canvas.states.push(
        this.#state(failedId, { state: "FAILURE", at }, wire.exception("ChordError", "celery.exceptions", error)),
      );
    }
    for (const errback of signaturesIn(errbacks)) canvas.send(errback, [id ?? null]);
  }

  #canvas(now: number): Canvas {
    return new Canvas(
      { ...this.route, queue: this.defaultQueue },
      { root_id: this.#request.headers.root_id ?? this.id, parent_id: this.id },
      now,
    );
  }

  #state(id: string, state: Omit<TaskState, "id" | "name">, result?: Json): [string, string] {
    return [wire.stateKey(this.route, id), wire.encodeMeta({ ...state, id, name: this.name }, result)];
  }

  #ownState(state: Omit<TaskState, "id" | "name">): Effects["states"] {
    return this.#request.headers.ignore_result === true && state.state !== "FAILURE"
      ? []
      : [this.#state(this.id, state)];
  }
}
