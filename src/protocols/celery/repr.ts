// Formats arguments as Python's repr does. Celery's logs, events and Flower show this text in place of the arguments.
import { isObject, type Json, stringifyJson } from "../../base/json.js";

/** Celery's own producers cut the text at the same length. */
const MOST_CHARACTERS = 1024;

function* partsOf(value: Json): Generator<string> {
  if (typeof value === "string") {
    const escaped = JSON.stringify(value.slice(0, MOST_CHARACTERS)).slice(1, -1);
    yield `'${escaped.replaceAll('\\"', '"').replaceAll("'", "\\'")}'`;
  } else if (Array.isArray(value)) {
    yield "[";
    for (const [index, item] of value.entries()) {
      if (index > 0) yield ", ";
      yield* partsOf(item);
    }
    yield "]";
  } else if (isObject(value)) {
    yield "{";
    for (const [index, key] of Object.keys(value).entries()) {
      if (index > 0) yield ", ";
      yield* partsOf(key);
      yield ": ";
      yield* partsOf(value[key] as Json);
    }
    yield "}";
  } else if (typeof value === "boolean") yield value ? "True" : "False";
  else yield value === null ? "None" : stringifyJson(value);
}

export function pythonRepr(value: Json): string {
  let text = "";
  for (const part of partsOf(value)) {
    text += part;
    if (text.length > MOST_CHARACTERS) return `${text.slice(0, MOST_CHARACTERS - 3).toWellFormed()}...`;
  }
  return text;
}
