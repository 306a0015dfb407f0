// A message of the Node protocol, as a worker reads and answers it.
import { within } from "../../base/errors.js";
import { isObject, type Json, parseJson, toPlain } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { type Delivery, type Effects, type Failure, tokenIn } from "../delivery.js";
import { answerWithFailure, answerWithResult, NO_EFFECTS } from "../short-receipts.js";
import type { Token } from "../tokens.js";
import { fromNodeValue, mayHoldTags, nodeValueReader } from "../values/node-values.js";

interface Message {
  readonly ID: string;
  readonly headers: Record<string, unknown>;
  readonly inbox: string;
  readonly task: string;
  readonly args: Json[];
  readonly kwargs?: Json;
  readonly previous?: Json;
  readonly ignoreResult?: true;
}

/** Every number in a message is a JavaScript number, so the exact parser is needed only for NaN and the infinities. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return toPlain(parseJson(text));
  }
}

function isMessage(value: unknown): value is Message {
  if (!isObject(value) || !isObject(value.headers) || !Array.isArray(value.args)) return false;
  return typeof value.ID === "string" && typeof value.inbox === "string" && typeof value.task === "string";
}

export class NodeDelivery implements Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs: Record<string, unknown>;
  readonly previous: unknown;
  readonly headers: Record<string, unknown>;
  readonly token: Token;
  readonly attempt: number;
  readonly dropIfUnregistered = false;
  readonly #message: Message;

  /** Throws unless a scheduler wrote the text. */
  constructor(text: string) {
    const message = parse(text);
    const token = isMessage(message) ? tokenIn(message.ID, message.headers) : undefined;
    if (!isMessage(message) || !token) throw new Error("it is not a message of the node protocol");
    const { args, kwargs = {}, previous } = message;
    const hasTags = mayHoldTags(text);
    this.#message = message;
    this.id = message.ID;
    this.name = message.task;
    this.args = (hasTags ? fromNodeValue(args) : args) as unknown[];
    this.kwargs = (hasTags ? fromNodeValue(kwargs) : kwargs) as Record<string, unknown>;
    this.previous = hasTags && previous !== undefined ? fromNodeValue(previous) : previous;
    this.headers = message.headers;
    this.token = token;
    this.attempt = token.attempt;
  }

  started(): Effects {
    return NO_EFFECTS;
  }

  succeeded(result: unknown): Effects {
    const { inbox, ignoreResult } = this.#message;
    if (result === undefined || result === null || ignoreResult) return answerWithResult(this, inbox, undefined);
    const reader = nodeValueReader(LIMITS.messageBytes, "a result");
    const value = within("result", () => reader.read(result));
    return answerWithResult(this, inbox, value);
  }

  failed(failure: Failure): Effects {
    return answerWithFailure(this, this.#message.inbox, failure);
  }

  canceled(): Effects {
    return NO_EFFECTS;
  }
}
