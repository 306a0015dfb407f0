// A message of the HTTP protocol, as the leader reads it to make the request, and answers it.
import { within } from "../../base/errors.js";
import { isObject, parseJson, toPlain } from "../../base/json.js";
import { LIMITS } from "../../base/limits.js";
import { type Delivery, type Effects, type Failure, type StepRequest, tokenIn } from "../delivery.js";
import { answerWithFailure, answerWithResult, NO_EFFECTS } from "../short-receipts.js";
import type { Token } from "../tokens.js";
import { jsonValueReader } from "../values/json-values.js";

/** The request's body is a message's last field, and is sent as it was written. No header can have this name. */
export const BODY_MARK = ',"carillon_body":';

interface Message {
  readonly ID: string;
  readonly headers: Record<string, string>;
  readonly inbox: string;
  readonly timeout?: number;
  readonly ignoreResult?: true;
  readonly carillon_body: { task: string; args: unknown[]; kwargs: Record<string, unknown>; previous: unknown };
}

function isMessage(value: unknown): value is Message {
  if (!isObject(value) || !isObject(value.headers) || !isObject(value.carillon_body)) return false;
  return [value.ID, value.inbox, value.carillon_body.task].every((field) => typeof field === "string");
}

export class HttpDelivery implements Delivery {
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly kwargs: Record<string, unknown>;
  readonly previous: unknown;
  readonly headers: Record<string, unknown>;
  readonly token: Token;
  readonly attempt: number;
  readonly request: StepRequest;
  readonly dropIfUnregistered = false;
  readonly #inbox: string;

  /** Throws unless a scheduler wrote the text. */
  constructor(text: string) {
    const message = toPlain(parseJson(text));
    const token = isMessage(message) ? tokenIn(message.ID, message.headers) : undefined;
    if (!isMessage(message) || !token) throw new Error("it is not a message of the http protocol");
    const { carillon_body: body, headers, timeout, ignoreResult = false } = message;
    this.id = message.ID;
    this.name = body.task;
    this.args = body.args;
    this.kwargs = body.kwargs;
    this.previous = body.previous ?? undefined;
    this.headers = headers;
    this.token = token;
    this.attempt = token.attempt;
    this.#inbox = message.inbox;
    this.request = {
      body: text.slice(text.indexOf(BODY_MARK) + BODY_MARK.length, -1),
      headers: Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith("carillon_"))),
      timeout,
      ignoreResult,
    };
  }

  started(): Effects {
    return NO_EFFECTS;
  }

  succeeded(result: unknown): Effects {
    const reader = jsonValueReader(LIMITS.messageBytes, "a result");
    const value = this.request.ignoreResult ? null : within("result", () => reader.read(result));
    return answerWithResult(this, this.#inbox, value ?? undefined);
  }

  failed(failure: Failure): Effects {
    return answerWithFailure(this, this.#inbox, failure);
  }

  canceled(): Effects {
    return NO_EFFECTS;
  }
}
