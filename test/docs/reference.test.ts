// Compares the reference tables with the code, in both directions. A table is found by the title of its first column.
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse as parseYaml } from "yaml";
import { parseWith, snakeCase } from "../../src/base/schema.js";
import { createProgram } from "../../src/cli/program.js";
import { alertSchema } from "../../src/config/alerts.js";
import { tokenSchema } from "../../src/config/http.js";
import { VARIABLES } from "../../src/config/load.js";
import { settingsSchema, targetSchema } from "../../src/config/schema.js";
import { readSettings } from "../../src/config/settings.js";
import * as library from "../../src/index.js";
import { serveApi } from "../support/api.js";
import { ROOT } from "../support/command.js";
import { startRedis } from "../support/redis.js";

const read = (path) => readFileSync(ROOT + path, "utf8");
const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, captured]) => captured);
const codeIn = (cell) => captures(cell, /`([^`]+)`/g);

function sourceUnder(folder) {
  const files = readdirSync(ROOT + folder, { recursive: true }).filter((file) => file.endsWith(".ts"));
  return files.map((file) => read(`${folder}/${file}`)).join("\n");
}

/** The rows of all the page's tables whose first column has this title. Each row has its cells by their titles. */
function rowsOf(page, title) {
  const cellsOf = (line) => captures(line, /\|([^|]*)(?=\|)/g).map((cell) => cell.trim());
  return captures(read(`docs/${page}`), /((?:^\|.*\n)+)/gm).flatMap((table) => {
    const [titles, , ...rows] = table.trim().split("\n").map(cellsOf);
    return titles[0] === title ? rows.map((row) => Object.fromEntries(titles.map((key, at) => [key, row[at]]))) : [];
  });
}

const namesIn = (page, title) => rowsOf(page, title).flatMap((row) => codeIn(row[title]));

function expectSame(inPage, inCode) {
  expect(inCode).not.toEqual([]);
  expect({
    notInPage: inCode.filter((name) => !inPage.includes(name)),
    notInCode: inPage.filter((name) => !inCode.includes(name)),
  }).toEqual({ notInPage: [], notInCode: [] });
}

describe("configuration.md", () => {
  const schema = settingsSchema("refused");
  const rows = rowsOf("configuration.md", "Setting").map((row) => ({ ...row, key: codeIn(row.Setting)[0] }));

  function shapeOf({ def }) {
    const inner = def.out ?? def.innerType;
    return def.shape ?? (inner && shapeOf(inner));
  }

  /** The dotted paths of a schema's keys, without those of the sections. */
  function pathsOf(section) {
    return Object.entries(shapeOf(section)).flatMap(([key, inner]) =>
      shapeOf(inner) ? pathsOf(inner).map((path) => `${key}.${path}`) : key,
    );
  }

  const keysOf = (section) => Object.keys(shapeOf(section)).map(snakeCase);

  test("settings", () => {
    const ignored = rowsOf("configuration.md", "Ignored keys").flatMap((row) =>
      codeIn(row["Ignored keys"]).map((key) => [...codeIn(row.Section), key].join(".")),
    );
    // The section `sqs` is checked apart from the schema, which therefore lacks its keys.
    expectSame([...rows.map(({ key }) => key), ...ignored], [...pathsOf(schema), ...VARIABLES.keys()].map(snakeCase));
    const allIgnored = ignored.map((path) => path.split("."));
    expect(allIgnored.flatMap((path) => readSettings(nested(path, 1), "refused").ignored)).toEqual(ignored);
  });

  function nested([key, inner], value) {
    return { [key]: inner ? { [inner]: value } : value };
  }

  test("defaults", () => {
    const defaults = parseWith(schema, { worker: {} });
    const withDefault = pathsOf(schema)
      .filter((path) => path.split(".").reduce((value, key) => value?.[key], defaults) !== undefined)
      .map(snakeCase);
    const stated = rows.filter((row) => /^`[^`]+`$/.test(row.Default));
    expect(withDefault.filter((key) => !stated.some((row) => row.key === key))).toEqual([]);

    // Writing a default out must change nothing. Some defaults are filled in only after the schema has been applied.
    for (const { key, Default } of stated) {
      const given = nested(key.split("."), parseYaml(codeIn(Default)[0]));
      if (withDefault.includes(key)) expect(parseWith(schema, { worker: {}, ...given }), key).toEqual(defaults);
      else expect(readSettings(given, "refused"), key).toEqual(readSettings({}, "refused"));
    }
  });

  test("the variables of the settings", () => {
    expectSame(
      rows.flatMap(({ key, Variable }) => {
        const names = codeIn(Variable);
        const unprefixed = Variable.endsWith("†") ? names.map((name) => name.replace("CARILLON_", "")) : [];
        return [...names, ...unprefixed].map((name) => `${key} ${name}`);
      }),
      [...VARIABLES].flatMap(([key, names]) => names.map((name) => `${snakeCase(key)} ${name}`)),
    );
  });

  test("other variables", () => {
    const source = sourceUnder("src");
    const used = [
      ...captures(source, /\b(?:env|environment)\.([A-Z][A-Z_]+)\b/g),
      ...captures(source, /\{ ([A-Z_, ]+) \} = process\.env/g).flatMap((names) => names.split(", ")),
    ];
    // The section on Docker describes this variable.
    const listed = used.filter((name) => name !== "CARILLON_HEALTH_SOCKET");
    expectSame(namesIn("configuration.md", "Variable"), listed);
  });

  test("the keys of a target, a token and an alert", () => {
    expectSame(namesIn("configuration.md", "Key of a target"), keysOf(targetSchema));
    expectSame(namesIn("http.md", "Key of a token"), keysOf(tokenSchema));
    const alerts = rows.find(({ key }) => key === "alerts");
    expectSame(codeIn(alerts.Meaning), keysOf(alertSchema));
  });
});

describe("cli.md", () => {
  const program = createProgram();
  const commandsUnder = (parent, words = []) =>
    parent.commands.flatMap((command) => {
      const path = [...words, command.name()];
      return command.commands.length > 0 ? commandsUnder(command, path) : { name: path.join(" "), command };
    });
  const commands = commandsUnder(program);
  const all = [{ name: program.name(), command: program }, ...commands];
  const flags = rowsOf("cli.md", "Flag").flatMap(({ Flag, Commands, Meaning }) =>
    (Commands === "All" ? all.map(({ name }) => name) : codeIn(Commands)).map((name) => [
      `${name} ${codeIn(Flag)}`,
      Meaning,
    ]),
  );
  const options = all.flatMap(({ name, command }) => command.options.map((one) => [`${name} ${one.flags}`, one]));

  test("commands and their arguments", () => {
    expectSame(
      namesIn("cli.md", "Command"),
      commands.map(({ name, command }) => `${name} ${command.usage()}`.replace(" [options]", "")),
    );
  });

  test("flags", () => {
    expectSame(
      flags.map(([flag]) => flag),
      options.map(([flag]) => flag),
    );
  });

  test("the flags' defaults", () => {
    const meanings = new Map(flags);
    const withDefault = options.filter(([, { defaultValue }]) => defaultValue);
    expect(withDefault).not.toEqual([]);
    for (const [flag, { defaultValue }] of withDefault)
      expect(meanings.get(flag), flag).toContain(`The default is ${defaultValue}.`);
  });
});

describe("library.md", () => {
  const callsIn = (title) => namesIn("library.md", title).map((call) => call.split("(")[0]);

  test("methods", () => {
    // The published declarations leave out what is marked as internal.
    const declared = read("dist/client/carillon.d.ts") + read("dist/client/controls.d.ts");
    const classes = captures(declared, /^export declare (?:abstract )?class .*\n([\s\S]*?)^\}/gm).join("");
    const methods = captures(classes, /^ {4}((?:static )?\w+)[<(]/gm);
    expectSame(
      callsIn("Method"),
      methods.map((name) => name.replace("static ", "Carillon.")),
    );
  });

  test("functions", () => {
    expectSame(
      callsIn("Function"),
      Object.keys(library).filter((name) => /^[a-z]/.test(name)),
    );
  });

  test("error codes", () => {
    const [union] = captures(read("src/base/errors.ts"), /type ErrorCode =([^;]+);/g);
    expectSame(namesIn("library.md", "`code`"), captures(union, /"(\w+)"/g));
  });
});

describe("http.md", () => {
  test("routes", async () => {
    const api = await serveApi((await startRedis()).url);
    const { paths } = (await api.call("GET", "/openapi.json")).body;
    const routes = Object.entries(paths).flatMap(([path, operations]) =>
      Object.keys(operations).map((method) => `${method.toUpperCase()} ${path}`),
    );
    expectSame(namesIn("http.md", "Route"), [...routes, "GET /openapi.json"]);
  });

  test("error codes and their statuses", () => {
    const thrown = [...sourceUnder("src/http").matchAll(/HttpProblem\(\s*(\d+),\s*"(\w+)"/g)];
    const mapped = [...read("src/http/problem.ts").matchAll(/^ {2}([A-Z_]+): (\d+),$/gm)];
    expectSame(
      rowsOf("http.md", "Status").flatMap((row) =>
        row.Status.split(", ").map((status) => `${status} ${codeIn(row["`code`"])}`),
      ),
      [
        ...thrown.map(([, status, code]) => `${status} ${code}`),
        ...mapped.map(([, code, status]) => `${status} ${code}`),
      ],
    );
  });
});

describe("monitoring.md", () => {
  test("metrics, with their types and labels", async () => {
    const api = await serveApi((await startRedis()).url);
    // A metric shows its labels only once it has a sample, and one run gives nearly all of them a sample.
    await api.call("PUT", "/v1/schedules/sum", { body: { run: { task: "add", args: [1, 2] } } });
    await api.call("GET", "/v1/schedules/sum/result");
    const { raw } = await api.call("GET", "/metrics");
    const rows = rowsOf("monitoring.md", "Metric").map((row) => ({ ...row, name: codeIn(row.Metric)[0] }));
    expectSame(
      rows.map(({ name, Type }) => `${name} ${Type}`),
      captures(raw, /^# TYPE (carillon_(?!nodejs_|process_).*)$/gm),
    );
    for (const { name, Labels } of rows)
      for (const labels of captures(raw, new RegExp(`^${name}(?:_count)?(\\{.*\\}|) `, "gm")))
        expect(captures(labels, /(\w+)="/g), name).toEqual(codeIn(Labels));
  });
});
