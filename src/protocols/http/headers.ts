// Which headers a target's settings and a task may add to a request.
import { invalid, quote } from "../../base/errors.js";
import { isObject } from "../../base/json.js";
import { kindOf } from "../../base/values.js";

/** Carillon sets these itself, or they would change how the request travels. */
const RESERVED =
  /^(?:accept-encoding|connection|content-(?:encoding|length)|expect|keep-alive|te|trailer|transfer-encoding|upgrade|webhook-.*|carillon_.*)$/;
/** A task is stored and shown, so it must hold no credentials. Nor may it change a request's host, path or method. */
const FOR_SETTINGS_ONLY =
  /^(?:authorization|content-type|cookie|forwarded|host|proxy-.*|x-(?:forwarded|original|rewrite|http-method|method)(?:-.*)?)$/;

/** The names come out in small letters. A message never quotes a value, since that may be a secret. */
export function readRequestHeaders(given: unknown, from: "settings" | "task"): Record<string, string> {
  if (!isObject(given)) throw invalid("", `must be an object, not ${kindOf(given)}`);
  const headers = new Map<string, string>();
  for (const [written, value] of Object.entries(given)) {
    const name = written.toLowerCase();
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name))
      throw invalid("", "has a name that no header can have; write each as name: value");
    if (RESERVED.test(name)) throw invalid("", `the name ${quote(written)} is reserved`);
    if (from === "task" && FOR_SETTINGS_ONLY.test(name.replaceAll("_", "-")))
      throw invalid("", `${quote(written)} can be set only in the target's settings`);
    if (headers.has(name)) throw invalid("", `has ${quote(written)} twice`);
    // A file has already turned 007 into 7 by now, so a number cannot be taken for its text.
    if (typeof value !== "string" || !/^[\t -~]*$/.test(value))
      throw invalid("", `${quote(written)} must be one line of ASCII text, in quotes if it looks like a number`);
    headers.set(name, value);
  }
  return Object.fromEntries(headers);
}
