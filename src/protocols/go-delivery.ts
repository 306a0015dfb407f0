// Does with a Vecna or machinery message what their own workers do.
import { hasCode, invalid, within } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import { isObject, type Json, type JsonObject, stringifyJson, toPlain } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { ValueReader } from "../base/values.js";
import type { Delivery, Dispatch, Effects, Failure } from "./delivery.js";
import type { GoProtocol } from "./go.js";
import { bytesAsTyped, checkTyped, isGoType, type Typed, typed, untyped } from "./go-types.js";
import { fieldOf, outputOf, parseStruct, structsOf, textOf, typedListOf, withFields } from "./go-wire.js";
import { RECEIPT_TASKS, type TaskState } from "./protocol.js";
import { readTaskId, type Token } from "./tokens.js";

/** The type under which a Node handler's result travels if Go has none for it. No Go worker is ever sent one. */
const ANY_JSON = "json";

function resultsOf(result: unknown): Typed[] {
  if (result === undefined || result === null) return [];
  const exotic = (value: object): Json | undefined => (value instanceof Date ? value.toJSON() : bytesAsTyped(value));
  const value = within("result", () => new ValueReader(exotic, LIMITS.messageBytes, "a result").read(result));
  try {
    return [typed(value)];
  } catch (error) {
    if (!hasCode(error, "INVALID_INPUT")) throw error;
    return [{ type: ANY_JSON, value }];
  }
}

export class GoDelivery implements Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly headers: Record<string, unknown>;
  readonly token: Token | undefined;
  readonly attempt: number;
  readonly dropIfUnregistered: boolean;
  readonly #signature: JsonObject;
  readonly #onSuccess: JsonObject[];
  readonly #onError: JsonObject[];

  /** Throws if the text is not a signature. `defaultQueue` is for callbacks that name none. */
  constructor(
    private readonly protocol: GoProtocol,
    text: string,
    private readonly defaultQueue: string,
  ) {
    const signature = parseStruct(text);
    const headers = fieldOf(signature, "Headers");
    this.#signature = signature;
    this.id = textOf(signature, protocol.dialect.id);
    this.name = textOf(signature, "Name");
    if (!this.id || !this.name) throw new Error(`it has no ${this.name ? protocol.dialect.id : "Name"}`);
    this.args = typedListOf(signature, "Args").map(({ type, value }) => toPlain(untyped(type, value)));
    this.headers = isObject(headers) ? (toPlain(headers) as Record<string, unknown>) : {};
    this.attempt = Number(this.headers.carillon_attempt) || 1;
    const step = "carillon_attempt" in this.headers ? readTaskId(this.id) : undefined;
    this.token = step && { ...step, attempt: this.attempt };
    this.dropIfUnregistered = fieldOf(signature, "IgnoreWhenTaskNotRegistered") === true;
    this.#onSuccess = structsOf(signature, "OnSuccess");
    this.#onError = structsOf(signature, "OnError");
  }

  started(now: number): Effects {
    return { states: [this.#state({ state: "STARTED", at: now })], dispatches: [] };
  }

  succeeded(result: unknown, now: number): Effects {
    const results = resultsOf(result);
    const passed = fieldOf(this.#signature, "Immutable") === true ? [] : results;
    const own = this.#state({ state: "SUCCESS", at: now, output: outputOf(results) });
    return this.#send(own, this.#onSuccess, (args) => [...args, ...passed], now);
  }

  failed({ error }: Failure, now: number): Effects {
    const own = this.#state({ state: "FAILURE", at: now, error });
    return this.#send(own, this.#onError, (args) => [{ type: "string", value: error }, ...args], now);
  }

  #state(state: Omit<TaskState, "id" | "name">, id = this.id, name = this.name): [string, string] {
    return [id, this.protocol.encodeState({ id, name, ...state })];
  }

  #send(
    own: [string, string],
    callbacks: readonly JsonObject[],
    extend: (args: Typed[]) => Typed[],
    now: number,
  ): Effects {
    const { dialect } = this.protocol;
    const [nameField, typeField, valueField] = dialect.argument;
    const states = [own];
    const dispatches = callbacks.map((callback): Dispatch => {
      const name = textOf(callback, "Name");
      const id = textOf(callback, dialect.id) || `task_${randomId(21)}`;
      const queue = textOf(callback, "RoutingKey") || this.defaultQueue;
      let args = extend(typedListOf(callback, "Args"));
      if (name !== RECEIPT_TASKS.ok && name !== RECEIPT_TASKS.error) {
        if (!args.every(({ type }) => isGoType(type)))
          throw invalid("result", `cannot go to the Go task ${name}: Go has no type for it`);
        args = args.map(({ type, value }) => checkTyped(type, value));
        states.push(this.#state({ state: "PENDING", at: now }, id, name));
      }
      const Args = args.map(({ type, value }) => ({ [nameField]: "", [typeField]: type, [valueField]: value }));
      return {
        queue,
        list: queue,
        message: stringifyJson(withFields(callback, { [dialect.id]: id, RoutingKey: queue, Args })),
      };
    });
    return { states, dispatches };
  }
}
