// JSON Schemas, generated from the validators.
import { z } from "zod";
import { snakeCase } from "../base/schema.js";
import type { BareNumbers } from "../calendar/duration.js";
import { SCHEDULE_SCHEMAS } from "./read-schedule.js";
import { WORKFLOW_SCHEMAS } from "./read-workflow.js";

export type JsonSchema = Record<string, unknown>;

export function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  const { $schema: _, ...generated } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  const properties = Object.entries(generated.properties ?? {}).flatMap(([key, value]) => [
    [key, value],
    [snakeCase(key), value],
  ]);
  return generated.properties ? { ...generated, properties: Object.fromEntries(properties) } : generated;
}

/** The schemas refer to each other as `#/$defs/<name>`. */
export function scheduleJsonSchemas(bare: BareNumbers): Record<"Schedule" | "Workflow", JsonSchema> {
  const { task, ...composites } = WORKFLOW_SCHEMAS;
  const signature = {
    description: "A Vecna or machinery signature",
    type: "object",
    anyOf: ["Name", "Tasks", "Group"].map((key) => ({ required: [key] })),
  };
  return {
    Schedule: jsonSchemaOf(SCHEDULE_SCHEMAS[bare]),
    Workflow: { anyOf: [...[task[bare], ...Object.values(composites)].map(jsonSchemaOf), signature] },
  };
}
