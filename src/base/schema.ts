// Helpers for validating input with zod, and for reporting its faults as Carillon's `INVALID_INPUT` errors.
import { distance as editDistance } from "fastest-levenshtein";
import { z } from "zod";
import { hasCode, invalid, invalidInput, joinFields, type Problem, quote } from "./errors.js";
import { isObject, WholeFloat } from "./json.js";
import { isLongerThan } from "./text.js";
import { checkText, kindOf } from "./values.js";

const EXPECTED: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "an object",
  record: "an object",
};

/** `; did you mean "x"?` if one of `known` is near `word`, else nothing. */
export function suggestion(word: string, known: Iterable<string>): string {
  const bare = (text: string): string => text.slice(0, 64).toLowerCase().replaceAll("_", "");
  let best = { name: "", distance: Math.max(2, Math.floor(word.length / 4)) + 1 };
  for (const name of known) {
    const distance = editDistance(bare(word), bare(name));
    if (distance < best.distance && distance < word.length) best = { name, distance };
  }
  return best.name && `; did you mean ${quote(best.name)}?`;
}

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "invalid_type":
      if (issue.input === undefined) return "is required";
      return `must be ${EXPECTED[issue.expected] ?? issue.expected}, not ${typeof issue.input === "number" ? issue.input : kindOf(issue.input)}`;
    case "invalid_value":
      return `must be one of ${issue.values.join(", ")}`;
    case "too_small":
      return issue.origin === "number" ? `must be at least ${issue.minimum}` : "must not be empty";
    case "too_big":
      return `must be at most ${issue.maximum}`;
    case "unrecognized_keys": {
      const known = Object.keys((issue.inst as z.ZodObject).shape);
      return JSON.stringify(issue.keys.map((key) => [key, suggestion(key, known)]));
    }
    default:
      return undefined;
  }
}

function problemsOf(issue: z.core.$ZodIssue): Problem[] {
  const field = issue.path.reduce<string>(
    (path, part) => joinFields(path, typeof part === "number" ? `[${part}]` : String(part)),
    "",
  );
  if (issue.code !== "unrecognized_keys") return [{ field, message: issue.message }];
  return (JSON.parse(issue.message) as [string, string][]).map(([key, hint]) => ({
    field: joinFields(field, /^[\w-]{1,80}$/.test(key) ? key : `[${quote(key)}]`),
    message: `is not a known key${hint}`,
  }));
}

const compiled = new WeakMap<z.ZodType, z.ZodType>();

export function parseWith<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  if (!compiled.has(schema)) compiled.set(schema, z.compile(schema));
  const quick = (compiled.get(schema) as Schema).safeParse(input);
  if (quick.success) return quick.data;
  // Giving zod a message function slows it, so that is left until there is a fault to describe.
  throw invalidInput(schema.safeParse(input, { error: describe }).error?.issues.flatMap(problemsOf) ?? []);
}

/** Makes a schema from a function that throws `INVALID_INPUT`. `shape` describes it in generated JSON Schemas. */
export function checked<T>(read: (value: unknown) => T, shape: Record<string, unknown> = {}): z.ZodType<T, unknown> {
  return z
    .unknown()
    .meta(shape)
    .transform((value, context) => {
      try {
        if (value === undefined) throw invalid("", "is required");
        return read(value);
      } catch (error) {
        if (!hasCode(error, "INVALID_INPUT")) throw error;
        for (const { field, message } of error.problems) {
          context.issues.push({ code: "custom", input: value, message, path: field ? [field] : [] });
        }
        return z.NEVER;
      }
    });
}

/** Checks a name: it must be text that is not blank, is valid Unicode and fits in `maxBytes`. */
export function readName(value: unknown, maxBytes: number): string {
  if (typeof value !== "string") throw invalid("", `must be text, not ${kindOf(value)}`);
  if (value.trim() === "") throw invalid("", "must not be empty");
  if (isLongerThan(value, maxBytes)) throw invalid("", `is longer than the limit of ${maxBytes} bytes`);
  return checkText(value);
}

/** One of `words`, in any letter case and with any spaces around it. */
export function oneOf<const Word extends string>(words: readonly Word[]): z.ZodType<Word, unknown> {
  return checked(
    (value) => {
      const word = words.find((candidate) => typeof value === "string" && candidate === value.trim().toLowerCase());
      if (word === undefined) throw invalid("", `must be one of ${words.join(", ")}`);
      return word;
    },
    { enum: words },
  );
}

/** A number, which a file may have written as `1.0`. */
export function numeric<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema>, unknown> {
  return z.preprocess((value) => (value instanceof WholeFloat ? value.value : value), schema);
}

export function camelCase(key: string): string {
  return key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

export function snakeCase(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** Converts an object's top-level keys to camelCase, and drops null and undefined values. Other input is unchanged. */
export function withCamelKeys(value: unknown): unknown {
  if (!isObject(value)) return value;
  if (Object.keys(value).every((key) => !key.includes("_") && value[key] != null)) return value;
  const entries = new Map<string, unknown>();
  for (const [key, item] of Object.entries(value)) {
    if (item == null) continue;
    if (entries.has(camelCase(key))) throw invalid(key, "is given twice, in two spellings");
    entries.set(camelCase(key), item);
  }
  return Object.fromEntries(entries);
}

export function callable<T>(): z.ZodType<T, unknown> {
  return checked((value) => {
    if (typeof value !== "function") throw invalid("", `must be a function, not ${kindOf(value)}`);
    return value as T;
  });
}
