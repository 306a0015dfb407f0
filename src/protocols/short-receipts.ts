// The receipts of the protocols that only Carillon's own code answers. A receipt is a token. A space and JSON may
// follow: `[result]` for a success, or an object for a failure.
import { isObject, type Json, type JsonObject, parseJson, stringifyJson } from "../base/json.js";
import { type Delivery, type Effects, type Failure, failureHeaders } from "./delivery.js";
import { failureIn } from "./headers.js";
import type { Receipt } from "./protocol.js";
import { readToken } from "./tokens.js";

export const NO_EFFECTS: Effects = { states: [], dispatches: [] };
const NO_RESULT = { output: { values: [] } };

type Answered = Pick<Delivery, "id" | "attempt">;

function answer({ id, attempt }: Answered, inbox: string, content: string): Effects {
  return { states: [], dispatches: [{ id, list: inbox, message: `${id}-${attempt}${content}` }] };
}

export function answerWithResult(delivery: Answered, inbox: string, result: Json | undefined): Effects {
  return answer(delivery, inbox, result === undefined ? "" : ` [${stringifyJson(result)}]`);
}

export function answerWithFailure(delivery: Answered, inbox: string, failure: Failure): Effects {
  return answer(delivery, inbox, ` ${JSON.stringify({ error: failure.error, ...failureHeaders(failure) })}`);
}

/** `type` is the type that the result has in its `Output`. */
export function readShortReceipt(text: string, type: string): Receipt {
  const cut = text.indexOf(" ");
  if (cut < 0) return { token: readToken(text), outcome: NO_RESULT };
  const [token, content] = [readToken(text.slice(0, cut)), parseJson(text.slice(cut + 1))];
  if (Array.isArray(content) && content.length === 1)
    return { token, outcome: { output: { values: content, types: [type] } } };
  if (!isObject(content) || typeof content.error !== "string") throw new Error("it has no result and no error");
  return { token, outcome: failureIn(content as JsonObject, content.error) };
}
