// Lets a Node worker handle a Vecna or machinery message as their own workers would.
import { isDate } from "node:util/types";
import { hasCode, invalid, within } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";
import { isObject, type Json, type JsonObject, stringifyJson, toPlain } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { chunks } from "../../base/lists.js";
import { ValueReader } from "../../base/values.js";
import {
  type ChordLedger,
  type Delivery,
  type Effects,
  type Failure,
  failureHeaders,
  failuresIn,
  tokenIn,
  withFailure,
} from "../delivery.js";
import { RECEIPT_TASKS } from "../protocol.js";
import type { TaskState } from "../states.js";
import type { Token } from "../tokens.js";
import { bytesAsTyped, checkTyped, isGoType, type Typed, typed, untyped } from "../values/go-types.js";
import {
  type Dialect,
  fibonacciAfter,
  fieldOf,
  numberOf,
  outputOf,
  parseStruct,
  structsOf,
  textOf,
  wireListOf,
  wireValue,
  withFields,
} from "./wire.js";

/** The type name for a Node handler's result that fits no Go type. Such a value is never sent to a Go worker. */
const ANY_JSON = "json";

/** Reads a Node handler's result. Go has no type for a Date, so that becomes text. */
export function goValueReader(): ValueReader {
  const exotic = (value: object): Json | undefined => (isDate(value) ? value.toJSON() : bytesAsTyped(value));
  return new ValueReader(exotic, LIMITS.messageBytes, "a result");
}

export function resultsOf(result: unknown): Typed[] {
  if (result === undefined || result === null) return [];
  const value = within("result", () => goValueReader().read(result));
  try {
    return [typed(value)];
  } catch (error) {
    if (!hasCode(error, "INVALID_INPUT")) throw error;
    return [{ type: ANY_JSON, value }];
  }
}

/** The signature's arguments as the plain values that a Node handler receives. */
export function argumentsOf(signature: JsonObject): unknown[] {
  return wireListOf(signature, "Args").map(({ type, value }) => toPlain(untyped(type, value)));
}

/** The part of `GoProtocol` that a delivery needs to encode states and receipts. */
export interface GoWriter {
  readonly dialect: Dialect;
  encodeState(state: TaskState): string;
  encodeReceipt(name: string, list: string, args: string): string;
}

/** Effects that write one state and send nothing yet. */
export function stateEffects(protocol: GoWriter, state: TaskState): Effects {
  return { states: [[state.id, protocol.encodeState(state)]], dispatches: [] };
}

function forGo(args: readonly Typed[], task: string): Typed[] {
  if (!args.every(({ type }) => isGoType(type)))
    throw invalid("result", `cannot go to the task ${task}: Go has no type for it`);
  return args.map(({ type, value }) => checkTyped(type, value));
}

const PERIODIC = 'only a Vecna worker can run its periodic tasks; see "carillon import vecna"';

export class GoDelivery implements Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs = {};
  readonly headers: Record<string, unknown>;
  readonly token: Token | undefined;
  readonly attempt: number;
  readonly dropIfUnregistered: boolean;
  readonly whyUnsupported: string | undefined;
  readonly #signature: JsonObject;
  readonly #onSuccess: JsonObject[];
  readonly #onError: JsonObject[];

  /** Throws if the text is not a signature. */
  constructor(
    private readonly protocol: GoWriter,
    text: string,
    private readonly queue: string,
    private readonly defaultQueue: string,
  ) {
    const signature = parseStruct(text);
    const headers = fieldOf(signature, "Headers");
    this.#signature = signature;
    this.id = textOf(signature, protocol.dialect.id);
    this.name = textOf(signature, "Name");
    if (!this.id || !this.name) throw new Error(`it has no ${this.name ? protocol.dialect.id : "Name"}`);
    this.args = argumentsOf(signature);
    this.headers = isObject(headers) ? (toPlain(headers) as Record<string, unknown>) : {};
    this.token = tokenIn(this.id, this.headers);
    this.attempt = this.token?.attempt ?? (failuresIn(this.headers).at(-1)?.attempt ?? 0) + 1;
    this.dropIfUnregistered = fieldOf(signature, "IgnoreWhenTaskNotRegistered") === true;
    // A worker that runs a Vecna periodic task must also park its next occurrence, which a Node worker does not do.
    this.whyUnsupported = textOf(signature, "Spec") === "" ? undefined : PERIODIC;
    this.#onSuccess = structsOf(signature, "OnSuccess");
    this.#onError = structsOf(signature, "OnError");
  }

  started(at: number): Effects {
    return this.#with({ state: "STARTED", at });
  }

  succeeded(result: unknown, at: number): Effects {
    const results = resultsOf(result);
    const passed = fieldOf(this.#signature, "Immutable") === true ? [] : results;
    const effects = this.#with({ state: "SUCCESS", at, output: outputOf(results) });
    for (const callback of this.#onSuccess)
      this.#send(effects, callback, [...wireListOf(callback, "Args"), ...passed], at);
    const callback = fieldOf(this.#signature, "ChordCallback") as JsonObject | undefined;
    const groupId = textOf(this.#signature, this.protocol.dialect.groupId);
    if (!isObject(callback) || !groupId) return effects;
    // Whichever worker ends the chord reads this result from the state, and it may be a Go worker.
    if (fieldOf(callback, "Immutable") !== true) forGo(results, textOf(callback, "Name"));
    return { ...effects, chord: (ledger) => this.#endChord(ledger, groupId, callback, at) };
  }

  failed(failure: Failure, at: number): Effects {
    const { error, final, retryIn } = failure;
    if (!this.token && retryIn !== undefined) return this.#retry(error, at, retryIn, {});
    const retriesLeft = numberOf(this.#signature, "RetryCount");
    if (!this.token && !final && retriesLeft > 0) {
      const seconds = fibonacciAfter(numberOf(this.#signature, "RetryTimeout"));
      return this.#retry(error, at, seconds * 1000, { RetryCount: retriesLeft - 1, RetryTimeout: seconds });
    }
    const effects = this.#with({ state: retryIn === undefined ? "FAILURE" : "RETRY", at, error });
    for (const callback of this.#onError) {
      const args = [{ type: "string", value: error }, ...wireListOf(callback, "Args")];
      this.#send(effects, this.token ? withFields(callback, { Headers: failureHeaders(failure) }) : callback, args, at);
    }
    return { ...effects, isDead: !this.token };
  }

  canceled(at: number): Effects {
    return this.#with({ state: "CANCELED", at, error: "canceled" });
  }

  #with({ state, at, output, error }: Omit<TaskState, "id" | "name">): Effects {
    return stateEffects(this.protocol, { id: this.id, name: this.name, state, at, output, error });
  }

  #retry(error: string, now: number, wait: number, counts: JsonObject): Effects {
    const effects = this.#with({ state: "RETRY", at: now, error });
    const Headers = {
      ...(fieldOf(this.#signature, "Headers") as JsonObject),
      carillon_failures: JSON.stringify(withFailure(this, error, now)),
    };
    const fields = {
      [this.protocol.dialect.id]: this.id,
      RoutingKey: this.queue,
      ETA: new Date(now + wait).toISOString(),
      Headers,
      ...counts,
    };
    effects.dispatches.push({
      id: this.id,
      list: this.queue,
      message: stringifyJson(withFields(this.#signature, fields)),
      at: now + wait,
    });
    return effects;
  }

  async #endChord(
    ledger: ChordLedger,
    groupId: string,
    callback: JsonObject,
    now: number,
  ): Promise<Effects | undefined> {
    const [record] = await ledger.read([groupId]);
    const ids = record ? fieldOf(parseStruct(record), this.protocol.dialect.memberIds) : undefined;
    if (!Array.isArray(ids)) throw new Error(`the record of its group ${groupId} has expired, so its chord cannot end`);
    const parts: Typed[][] = [];
    // Reads the last members first, since they are the most likely to be unfinished.
    for (const part of [...chunks(ids.map(String), 100)].reverse()) {
      const states = (await ledger.read(part)).map((text) => (text ? parseStruct(text) : {}));
      if (!states.every((state) => textOf(state, "State") === "SUCCESS")) return undefined;
      parts.unshift(states.flatMap((state) => wireListOf(state, "Results")));
    }
    const effects: Effects = { states: [], dispatches: [] };
    const passed = fieldOf(callback, "Immutable") === true ? [] : parts.flat();
    this.#send(effects, callback, [...wireListOf(callback, "Args"), ...passed], now);
    return (await ledger.trigger(groupId, this.id)) ? effects : undefined;
  }

  #send({ states, dispatches }: Effects, callback: JsonObject, given: Typed[], now: number): void {
    const { dialect } = this.protocol;
    const [nameField, typeField, valueField] = dialect.argument;
    const name = textOf(callback, "Name");
    const id = textOf(callback, dialect.id) || `task_${randomId(21)}`;
    const list = textOf(callback, "RoutingKey") || this.defaultQueue;
    const isReceipt = name === RECEIPT_TASKS.ok || name === RECEIPT_TASKS.error;
    if (!isReceipt) states.push([id, this.protocol.encodeState({ id, name, state: "PENDING", at: now })]);
    const Args = (isReceipt ? given : forGo(given, name)).map(({ type, value }) => ({
      [nameField]: "",
      [typeField]: type,
      [valueField]: wireValue(dialect, type, value),
    }));
    const eta = Date.parse(textOf(callback, "ETA"));
    const message = stringifyJson(withFields(callback, { [dialect.id]: id, RoutingKey: list, Args }));
    dispatches.push({ id, list, message, at: eta > now ? eta : undefined });
  }
}
