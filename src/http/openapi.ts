// The OpenAPI document, generated from the routes and the validators.
import { z } from "zod";
import { VERSION } from "../base/version.js";
import { Components, capitalised, type Schema } from "./openapi-schemas.js";
import { health, problem } from "./replies.js";
import { type ApiRoute, accessOf, type Scope } from "./route.js";

function schemaOf(schema: z.ZodType, io: "input" | "output"): Schema {
  const { $schema: _, ...generated } = z.toJSONSchema(schema, { io, unrepresentable: "any" });
  return generated;
}

const ON_PREFIX: Record<Scope, string> = {
  code: " A token with a prefix must name one of its own codes.",
  narrowed: " It covers only the codes of the token's prefix.",
  whole: " A token with a prefix is refused.",
  none: "",
};

const TEXT = { type: "string" };
const FAILURE = {
  description: "A problem",
  content: { "application/problem+json": { schema: { $ref: "#/$defs/Problem" } } },
};

/** A query is text, so its validator knows a boolean as two words. OpenAPI describes the value that the text spells. */
function asValue(schema: Schema): Schema {
  if (schema.enum?.join() !== "true,false") return schema;
  return { type: "boolean", default: schema.default === "true", description: schema.description };
}

/** Generated clients name their methods after it, so programs rely on it. */
function operationIdOf({ method, path }: ApiRoute): string {
  return `${method}${path.slice("/v1".length)}`
    .toLowerCase()
    .replace(/\W+(\w)?/g, (_, letter = "") => letter.toUpperCase());
}

function parametersOf(route: ApiRoute, components: Components): object[] {
  const { path, query = {}, headers = [] } = route;
  const owner = capitalised(operationIdOf(route));
  const inQuery = Object.entries(schemaOf(z.object(query), "input").properties ?? {}).map(([name, given]) => {
    const { description, ...value } = asValue(given as Schema);
    return { name, in: "query", description, schema: components.addField(value, owner, name) };
  });
  return [
    ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: "path", required: true, schema: TEXT })),
    ...inQuery,
    ...headers.map((name) => ({ name, in: "header", schema: TEXT })),
  ];
}

function operationOf(route: ApiRoute, components: Components): object {
  const { tag, summary, reply, replyHeaders, statuses = [200] } = route;
  const operationId = operationIdOf(route);
  const json = (schema: Schema, role: string) => ({
    "application/json": { schema: components.add(schema, capitalised(operationId) + role) },
  });
  const body = route.body && schemaOf(route.body, "input");
  const answer = {
    description: summary,
    headers: replyHeaders && Object.fromEntries(replyHeaders.map((header) => [header, { schema: TEXT }])),
    content: json(schemaOf(reply, "output"), "Reply"),
  };
  return {
    operationId,
    tags: tag && [tag],
    summary,
    description: `Needs ${accessOf(route)} access.${ON_PREFIX[route.scope]}`,
    parameters: parametersOf(route, components),
    // A request without a body is read as an empty object.
    requestBody: body && { required: Boolean(body.required ?? body.$ref), content: json(body, "Body") },
    responses: { ...Object.fromEntries(statuses.map((status) => [status, answer])), default: FAILURE },
  };
}

/** The routes that the server adds by itself. */
function monitoringPaths(components: Components): Record<string, object> {
  const get = (summary: string, type: string, schema: object, more: object = {}) => {
    const responses = { 200: { description: summary, content: { [type]: { schema } } }, default: FAILURE };
    return { get: { tags: ["monitoring"], summary, ...more, responses } };
  };
  const healthReply = components.add(schemaOf(health, "output"), "Health");
  const probe = (summary: string) => get(summary, "application/json", healthReply, { security: [] });
  return {
    "/v1/events": get("Server-sent events for schedules and runs", "text/event-stream", TEXT, {
      description:
        "The reply does not end, so read it as a stream. A call that waits for the whole body never returns.",
    }),
    "/metrics": get("Prometheus metrics", "text/plain", TEXT),
    "/healthz": probe("The process is alive"),
    "/readyz": probe("Redis answers, and the process is not stopping"),
  };
}

export function openApiDocument(routes: readonly ApiRoute[]): string {
  const components = new Components();
  components.add(schemaOf(problem, "output"), "Problem");
  const paths = monitoringPaths(components);
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route, components) };
  const document = {
    openapi: "3.1.0",
    info: { title: "Carillon", version: VERSION },
    security: [{ token: [] }],
    paths,
    components: { securitySchemes: { token: { type: "http", scheme: "bearer" } }, schemas: components.schemas },
  };
  return JSON.stringify(document).replaceAll("#/$defs/", "#/components/schemas/");
}
