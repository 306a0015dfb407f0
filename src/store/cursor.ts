// A place in a listing, as text for callers that hold no state between requests.
import { invalid } from "../base/errors.js";
import { isObject } from "../base/json.js";

export function encodeCursor(position: object): string {
  return Buffer.from(JSON.stringify(position)).toString("base64url");
}

/** Gives `start` if there is no cursor. A cursor must have the same fields as `start`, with the same types. */
export function decodeCursor<T extends object>(cursor: string | undefined, start: T): T {
  if (!cursor) return start;
  try {
    const position: unknown = JSON.parse(Buffer.from(cursor, "base64url").toString());
    if (isObject(position) && Object.entries(start).every(([key, value]) => typeof position[key] === typeof value))
      return position as T;
  } catch {
    // The error below covers a cursor that cannot be parsed.
  }
  throw invalid("cursor", "is not one that this listing gave");
}
