// Formats an error for operators, with its stack trace and its causes.
import { isNativeError } from "node:util/types";
import { messageOf } from "./errors.js";
import { cutText } from "./text.js";
import { kindOf } from "./values.js";

const MOST_ERRORS = 5;
/** How many characters to keep of a long stack. It starts with a message of any length, and ends with the frames. */
const KEPT = { start: 600, end: 2000 };

function isError(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value);
}

export function shortenStack(text: string): string {
  if (text.length <= KEPT.start + KEPT.end) return text.toWellFormed();
  return `${cutText(text, KEPT.start)}…${Buffer.from(text.slice(-KEPT.end))}`;
}

function textOf(error: unknown): string {
  return shortenStack(isError(error) && typeof error.stack === "string" ? error.stack : messageOf(error));
}

/** The stacks of the error and its causes. Other properties are left out: they often hold requests with passwords. */
export function stackOf(error: unknown): string | undefined {
  try {
    if (!isError(error)) return undefined;
    const errors = new Set<unknown>([error]);
    for (const one of errors) {
      if (!isError(one) || errors.size >= MOST_ERRORS) continue;
      if (one.cause !== undefined) errors.add(one.cause);
      if (one instanceof AggregateError) for (const inner of one.errors.slice(0, MOST_ERRORS)) errors.add(inner);
    }
    // A cause that is an object but not an Error may be a whole response, so only its kind is shown.
    const shown = [...errors].map((one) => (isError(one) || typeof one !== "object" ? one : kindOf(one)));
    return shown.slice(0, MOST_ERRORS).map(textOf).join("\nCaused by: ");
  } catch {
    return undefined;
  }
}
