// Puts JSON Schemas into a form that generators of clients turn into usable types, without changing what they accept.
import { isDeepStrictEqual } from "node:util";
import type { z } from "zod";
import { durationShape } from "../calendar/duration.js";
import { scheduleJsonSchemas } from "../workflow/json-schema.js";

export type Schema = z.core.JSONSchema.BaseSchema;

/** The names of the types of fields and parameters that mean the same wherever they stand. */
const NAMES_BY_FIELD = new Map([
  ["backoff", "Backoff"],
  ["ifExists", "IfExists"],
  ["missed", "Missed"],
  ["overlap", "Overlap"],
  ["rate", "Rate"],
  ["throttle", "Throttle"],
]);

export function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

/** Generators would give `on_error` the same name as `onError`. They pass over patterns, which validators honour. */
function withAliasesAsPatterns(schema: Schema): Schema {
  const fields = Object.entries(schema.properties ?? {});
  const aliases = fields.filter(([key]) => key.includes("_"));
  if (aliases.length === 0) return schema;
  return {
    ...schema,
    properties: Object.fromEntries(fields.filter((field) => !aliases.includes(field))),
    patternProperties: Object.fromEntries(aliases.map(([key, field]) => [`^${key}$`, field])),
  };
}

/** Each kind of workflow is named after the key that marks it. */
function kindOfWorkflow({ anyOf, ...kind }: Schema): Schema {
  const [key] = kind.required ?? [];
  if (key !== undefined) return { ...kind, title: capitalised(key) };
  // A signature has one of several keys. The double negation keeps generators from making a type for each.
  return { ...kind, title: "Signature", additionalProperties: true, not: { not: { anyOf } } };
}

/** What a generator, or its user, needs to know about a schema that gets no name. */
function hintsFor(schema: Schema): Schema {
  // Go's slices and maps can be nil, so they need no pointer to be left out.
  if (schema.type === "array" || schema.type === "object") return { "x-go-type-skip-optional-pointer": true };
  if (schema.type === "number") return { format: "double" };
  if (schema.const === true) return { "x-go-type": "bool" };
  if (!isDeepStrictEqual(schema, durationShape("milliseconds"))) return {};
  return { description: `${schema.description}. A number is in milliseconds, so send Go's time.Duration as text.` };
}

/** The document's named schemas. They refer to each other as `#/$defs/<name>`. */
export class Components {
  readonly schemas: Record<string, Schema> = {};

  constructor() {
    const { Schedule, Workflow } = scheduleJsonSchemas("milliseconds") as Record<"Schedule" | "Workflow", Schema>;
    this.add(Schedule, "Schedule");
    this.add({ anyOf: Workflow.anyOf?.map(kindOfWorkflow) }, "Workflow");
  }

  /**
   * Returns what to write in the schema's place. Each object with fields, enumeration and union in it is named and
   * referred to, since generators give an unnamed one a type that cannot be written out. A `title` overrides `fallback`.
   */
  add({ title, ...given }: Schema, fallback: string): Schema {
    const name = title ?? fallback;
    const schema = this.#withNamedParts(withAliasesAsPatterns(given), name);
    if (schema.enum) {
      // The description says what the field means here, and other fields may share the type.
      const { description, ...words } = schema;
      // Without these names, a Go constant's name depends on whether another enumeration has the same word.
      const constants = schema.enum.map((word) => name + capitalised(String(word).toLowerCase()));
      return { ...this.#define(name, { type: "string", ...words, "x-enumNames": constants }), description };
    }
    if (title || schema.anyOf || Object.keys(schema.properties ?? {}).length > 0) return this.#define(name, schema);
    return { ...schema, ...hintsFor(schema) };
  }

  /** As `add`, for a field or a parameter of `owner`. */
  addField(schema: Schema, owner: string, key: string): Schema {
    return this.add(schema, NAMES_BY_FIELD.get(key) ?? owner + capitalised(key));
  }

  #withNamedParts(schema: Schema, name: string): Schema {
    const { properties, items, anyOf } = schema;
    const fields = Object.entries(properties ?? {}).map(([key, one]) => [key, this.addField(one as Schema, name, key)]);
    return {
      ...schema,
      ...(properties && { properties: Object.fromEntries(fields) }),
      ...(items && { items: this.add(items as Schema, `${name}Item`) }),
      ...(anyOf && { anyOf: anyOf.map((one, index) => this.add(one, `${name}${index + 1}`)) }),
    };
  }

  #define(name: string, schema: Schema): Schema {
    this.schemas[name] ??= schema;
    if (!isDeepStrictEqual(this.schemas[name], schema)) throw new Error(`two different schemas are named ${name}`);
    return { $ref: `#/$defs/${name}` };
  }
}
