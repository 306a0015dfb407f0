// The OpenAPI document, generated from the routes and the validators.
import { z } from "zod";
import { VERSION } from "../base/version.js";
import { scheduleJsonSchemas } from "../workflow/json-schema.js";
import { problem } from "./replies.js";
import { type ApiRoute, accessOf, type Scope } from "./route.js";

function schemaOf(schema: z.ZodType, io: "input" | "output"): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...generated } = z.toJSONSchema(schema, { io, unrepresentable: "any" });
  return generated;
}

const ON_PREFIX: Record<Scope, string> = {
  code: " A token with a prefix must name one of its own codes.",
  narrowed: " It covers only the codes of the token's prefix.",
  whole: " A token with a prefix is refused.",
  none: "",
};

const failure = {
  description: "A problem",
  content: { "application/problem+json": { schema: { $ref: "#/$defs/Problem" } } },
};

function operationOf(route: ApiRoute): object {
  const { method, path, summary, query = {}, headers = [], body, reply, statuses = [200] } = route;
  const text = { type: "string" };
  const answer = { description: summary, content: { "application/json": { schema: schemaOf(reply, "output") } } };
  return {
    operationId: `${method}${path.slice("/v1".length)}`
      .toLowerCase()
      .replace(/\W+(\w)?/g, (_, letter = "") => letter.toUpperCase()),
    summary,
    description: `Needs ${accessOf(route)} access.${ON_PREFIX[route.scope]}`,
    parameters: [
      ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: "path", required: true, schema: text })),
      ...Object.entries(schemaOf(z.object(query), "input").properties ?? {}).map(([name, schema]) => ({
        name,
        in: "query",
        schema,
      })),
      ...headers.map((name) => ({ name, in: "header", schema: text })),
    ],
    requestBody: body && { content: { "application/json": { schema: schemaOf(body, "input") } } },
    responses: { ...Object.fromEntries(statuses.map((status) => [status, answer])), default: failure },
  };
}

function plain(summary: string, type: string, security?: never[]): object {
  return {
    get: { summary, security, responses: { 200: { description: summary, content: { [type]: {} } }, default: failure } },
  };
}

export function openApiDocument(routes: readonly ApiRoute[]): string {
  const paths: Record<string, object> = {
    "/v1/events": plain("Server-sent events for schedules and runs", "text/event-stream"),
    "/metrics": plain("Prometheus metrics", "text/plain"),
    "/healthz": plain("The process is alive", "application/json", []),
    "/readyz": plain("Redis answers, and the process is not stopping", "application/json", []),
  };
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route) };
  const document = {
    openapi: "3.1.0",
    info: { title: "Carillon", version: VERSION },
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      schemas: { ...scheduleJsonSchemas("milliseconds"), Problem: schemaOf(problem, "output") },
    },
  };
  return JSON.stringify(document).replaceAll("#/$defs/", "#/components/schemas/");
}
