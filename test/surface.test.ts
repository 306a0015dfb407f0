// Programs rely on every name in fixtures/surface.json, so none may go. A new public name is added to that file.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as dashboard from "../dist/http/mounted.js";
import { createProgram } from "../src/cli/program.js";
import { alertSchema } from "../src/config/alerts.js";
import { tokenSchema } from "../src/config/http.js";
import { VARIABLES } from "../src/config/load.js";
import { settingsSchema, targetSchema } from "../src/config/schema.js";
import * as library from "../src/index.js";
import { PROTOCOL_NAMES } from "../src/protocols/index.js";
import * as testing from "../src/testing/index.js";
import { scheduleJsonSchemas } from "../src/workflow/json-schema.js";
import { serveApi } from "./support/api.js";
import { launch, ROOT } from "./support/command.js";
import { startRedis, temporaryFolder } from "./support/redis.js";

const RELEASED = JSON.parse(readFileSync(`${ROOT}test/fixtures/surface.json`, "utf8"));

function expectSameNames(kind, names) {
  const found = new Set(names);
  expect
    .soft({
      kind,
      gone: RELEASED[kind].filter((name) => !found.has(name)),
      notRecorded: [...found].filter((name) => !RELEASED[kind].includes(name)),
    })
    .toEqual({ kind, gone: [], notRecorded: [] });
}

function commandsOf(command, parents = []) {
  const path = [...parents, command.name()].join(" ");
  const flags = command.options.flatMap(({ short, long }) => [short, long].filter(Boolean));
  return [
    path,
    ...command.aliases().map((alias) => [...parents, alias].join(" ")),
    ...flags.map((flag) => `${path} ${flag}`),
    ...command.commands.flatMap((inner) => commandsOf(inner, [path])),
  ];
}

/** The keys of a zod schema, with those of the objects inside it. */
function keysOf({ def }, prefix = "") {
  if (def.shape)
    return Object.entries(def.shape).flatMap(([key, inner]) => [prefix + key, ...keysOf(inner, `${prefix}${key}.`)]);
  return (def.out ?? def.innerType) ? keysOf(def.out ?? def.innerType, prefix) : [];
}

/** The properties of a JSON Schema, with those of the objects and lists inside it. It follows references into `named`. */
function propertiesOf({ $ref, properties = {}, items, anyOf = [] }, prefix = "", named = {}) {
  return [
    ...Object.entries(properties).flatMap(([key, inner]) => [
      prefix + key,
      ...propertiesOf(inner, `${prefix}${key}.`, named),
    ]),
    ...[named[$ref?.split("/").at(-1)] ?? [], items ?? [], anyOf]
      .flat()
      .flatMap((inner) => propertiesOf(inner, prefix, named)),
  ];
}

test("exports", () => {
  expectSameNames("exports", [
    ...Object.keys(library),
    ...Object.keys(testing).map((name) => `testing.${name}`),
    ...Object.keys(dashboard).map((name) => `dashboard.${name}`),
  ]);
});

test("types, with their methods, fields and error codes", async () => {
  // `Inside` steps through optional fields, lists, promises and functions' results, and `Has` compiles only for a key.
  const start = `
    import type * as carillon from ${JSON.stringify(`${ROOT}dist/index.js`)};
    import type * as testing from ${JSON.stringify(`${ROOT}dist/testing/index.js`)};
    import type * as dashboard from ${JSON.stringify(`${ROOT}dist/http/mounted.js`)};
    type Inside<T> = T extends (...args: never[]) => infer Result ? Inside<Awaited<Result>>
      : T extends readonly (infer Item)[] ? Item : NonNullable<T>;
    type Has<T, Key extends keyof T> = Inside<T[Key]>;
    type Holds<T, Value extends T> = Value;`;
  const typeOf = (path) => {
    const [name, ...keys] = path.split(".");
    const module = name.startsWith("Test") ? "testing" : name.startsWith("Dashboard") ? "dashboard" : "carillon";
    return keys.reduce((type, key) => `Has<${type}, "${key}">`, `${module}.${name}`);
  };
  const types = [
    ...Object.entries(RELEASED.types).flatMap(([path, keys]) =>
      [path, ...keys.map((key) => `${path}.${key}`)].map(typeOf),
    ),
    ...Object.entries(RELEASED.values).flatMap(([path, values]) =>
      values.map((value) => `Holds<${typeOf(path)}, "${value}">`),
    ),
    'Has<typeof carillon.Carillon, "connect">',
  ];
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, "surface.mts"), `${start}\nexport type All = [\n${types.join(",\n")}];`);
  const forNode = ["--types", "node", "--typeRoots", `${ROOT}node_modules/@types`];
  const flags = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022", ...forNode, "surface.mts"];
  const { status, stdout } = await launch(`${ROOT}node_modules/.bin/tsc`, flags, { cwd }).ended;
  expect([stdout, status]).toEqual(["", 0]);
});

test("commands and flags", () => {
  expectSameNames("commands", commandsOf(createProgram()));
});

test("settings, variables, and the fields of a file of schedules", () => {
  expectSameNames("settings", [
    ...keysOf(settingsSchema("refused")),
    ...keysOf(targetSchema, "targets.*."),
    ...keysOf(alertSchema, "alerts.*."),
    ...keysOf(tokenSchema, "http.tokens.*."),
  ]);
  expect(PROTOCOL_NAMES).toEqual(RELEASED.values["Options.protocol"]);
  expectSameNames("variables", [...VARIABLES.values()].flat());
  expectSameNames(
    "fields",
    Object.entries(scheduleJsonSchemas("refused")).flatMap(([name, schema]) => propertiesOf(schema, `${name}.`)),
  );
});

test("routes, their parameters and fields, metrics, and the error codes of HTTP", async () => {
  const api = await serveApi((await startRedis()).url);
  const { paths, components } = (await api.call("GET", "/openapi.json")).body;
  expectSameNames("schemas", Object.keys(components.schemas));
  // The fields of these two are those of a file of schedules.
  const { Schedule: _, Workflow: __, ...named } = components.schemas;
  const routes = Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).flatMap(([method, { operationId, parameters = [], requestBody, responses }]) => {
      const fieldsOf = (message, prefix) =>
        propertiesOf(message?.content["application/json"]?.schema ?? {}, prefix, named);
      const route = `${method.toUpperCase()} ${path}`;
      return [
        route,
        ...(operationId ? [`${route} operation:${operationId}`] : []),
        ...parameters.flatMap((one) => (one.in === "path" ? [] : `${route} ${one.in}:${one.name}`)),
        ...fieldsOf(requestBody, `${route} body:`),
        ...fieldsOf(responses[200] ?? responses[201], `${route} reply:`),
      ];
    }),
  );
  expectSameNames("routes", routes);

  // Those of the process and of Node are prom-client's, and differ between versions of Node.
  const metrics = (await api.call("GET", "/metrics")).raw.matchAll(/^# TYPE (carillon_(?!nodejs_|process_).*)$/gm);
  expectSameNames(
    "metrics",
    [...metrics].map(([, nameAndType]) => nameAndType),
  );

  const sources = readdirSync(`${ROOT}src/http`, { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => readFileSync(`${ROOT}src/http/${file}`, "utf8"));
  expectSameNames(
    "httpErrorCodes",
    [...sources.join().matchAll(/HttpProblem\(\s*\d+,\s*"(\w+)"/g)].map(([, code]) => code),
  );
});
