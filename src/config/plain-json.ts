// Reads JSON without the YAML parser, which takes twenty times as long, where the two are sure to agree.
import { parseJson, WholeFloat } from "../base/json.js";
import { type Role, roleOf, roleOfItems } from "./roles.js";

const [QUOTE, BACKSLASH, COLON, DOT, CAPITAL_I, CAPITAL_N] = [34, 92, 58, 46, 73, 78];
/** How an export spells the numbers that JSON lacks, and how `parseJson` does. */
const SPELLINGS = new Map([
  [".nan", "NaN"],
  [".inf", "Infinity"],
]);

/** Counts the keys, and spells numbers for `parseJson`. Undefined for a bare NaN or Infinity, which to YAML is text. */
function scan(text: string): { keys: number; json: string } | undefined {
  let [keys, isInString, json, copied] = [0, false, "", 0];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) isInString = !isInString;
    else if (code === BACKSLASH) at++;
    else if (isInString) continue;
    else if (code === COLON) keys++;
    else if (code === CAPITAL_I || code === CAPITAL_N) return undefined;
    else if (code === DOT) {
      const spelling = SPELLINGS.get(text.slice(at, at + 4));
      if (spelling) [json, copied] = [json + text.slice(copied, at) + spelling, at + 4];
    }
  }
  return { keys, json: json + text.slice(copied) };
}

/** The number of keys in a value, or NaN if the value is too deep or YAML might read any of it otherwise. */
function keysRead(value: unknown, role: Role, depthLeft: number): number {
  if (depthLeft < 0) return NaN;
  if (value === null || typeof value === "string") return 0;
  if (typeof value !== "object" || value instanceof WholeFloat) {
    // Where text belongs, a number's spelling counts. To YAML, `-0` is the integer 0.
    return role === "text" || (value instanceof WholeFloat && Object.is(value.value, -0)) ? NaN : 0;
  }
  let count = 0;
  if (Array.isArray(value)) for (const item of value) count += keysRead(item, roleOfItems(role), depthLeft - 1);
  else for (const [key, item] of Object.entries(value)) count += 1 + keysRead(item, roleOf(key, role), depthLeft - 1);
  return count;
}

/** Undefined if the text has to be read as YAML. That reading also reports any fault, such as a repeated key. */
export function readPlainJson(text: string, role: Role, deepest: number): object | undefined {
  if (!/^[ \n]*\{/.test(text) || text.includes("\r")) return undefined;
  const scanned = scan(text);
  if (!scanned) return undefined;
  try {
    const value = parseJson(scanned.json) as object;
    return keysRead(value, role, deepest) === scanned.keys ? value : undefined;
  } catch {
    return undefined;
  }
}
