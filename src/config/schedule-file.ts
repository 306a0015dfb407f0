// Reads the file of schedules that `carillon apply` takes.
import { realpathSync } from "node:fs";
import { z } from "zod";
import { within } from "../base/errors.js";
import { checked, parseWith, readName } from "../base/schema.js";
import { readZone } from "../calendar/zone.js";
import { type Declared, readDeclared } from "../workflow/declared.js";
import { type JsonSchema, jsonSchemaOf, scheduleJsonSchemas } from "../workflow/json-schema.js";
import { type Progress, progressSchema, wasStoredIn } from "../workflow/progress.js";
import { fromFile } from "./load.js";
import type { Settings } from "./settings.js";

const fileSchema = z.strictObject({
  $schema: z.string().optional(),
  name: checked((value) => readName(value, 1024), {
    type: "string",
    description: "Identifies the file for --prune. Default: its full path.",
  }).optional(),
  timezone: checked((value) => readZone(value).name, {
    type: "string",
    description: "For schedules that name no zone",
  }).optional(),
  schedules: z.array(z.unknown().meta({ $ref: "#/$defs/Schedule" })).nullable(),
  progress: z.array(progressSchema).meta({ description: "Written by export" }).optional(),
});

export function scheduleFileSchema(): JsonSchema {
  const heading = { $schema: "https://json-schema.org/draft/2020-12/schema", title: "Carillon schedules" };
  return {
    ...heading,
    ...jsonSchemaOf(fileSchema),
    patternProperties: { "^x-": {} },
    $defs: scheduleJsonSchemas("refused"),
  };
}

export function readScheduleFile(
  path: string,
  { targets, timezone }: Settings,
): { name: string; declared: Declared[]; progress: Progress[] } {
  return fromFile(path, (content) => {
    const file = parseWith(fileSchema, content);
    const context = { targets, timezone: file.timezone ?? timezone, bareNumbers: "refused", isText: true } as const;
    const wasStored = wasStoredIn(file.progress ?? []);
    const declared = within("schedules", () => readDeclared(file.schedules ?? [], { ...context, wasStored }));
    // A path under /dev is not resolved, since the real path of a pipe would differ next time.
    return {
      name: file.name ?? (path.startsWith("/dev/") ? path : realpathSync(path)),
      declared,
      progress: file.progress ?? [],
    };
  });
}
