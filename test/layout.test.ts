// The rules of the source tree. docs/architecture.md gives the reasons for them.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join, normalize } from "node:path/posix";
import { expect, test } from "vitest";
import { BROKER_KINDS } from "../src/brokers/index.js";
import { PROTOCOL_NAMES, protocolOf } from "../src/protocols/index.js";
import { ROOT } from "./support/command.js";

const WAYS_IN = ["cli", "dashboard", "http", "local", "testing"];
const BELOW_CLIENT = ["scheduler", "worker", "store", "brokers", "results", "redis"];
const PURE = ["policy", "workflow", "protocols", "calendar", "base"];
/** A folder may import only those after it. */
const ORDER = ["index.ts", ...WAYS_IN, "imports", "client", "config", ...BELOW_CLIENT, ...PURE];
const MOST_FILES = 20;

const PATHS = readdirSync(`${ROOT}src`, { recursive: true })
  .map((path) => path.replaceAll("\\", "/"))
  .filter((path) => statSync(`${ROOT}src/${path}`).isFile());
const TEXTS = new Map(
  PATHS.filter((path) => /\.(c?ts|lua)$/.test(path)).map((path) => [path, readFileSync(`${ROOT}src/${path}`, "utf8")]),
);
/** Imports of types count too, and so do a Lua script's includes. `to` is a path under src, or a package's name. */
const IMPORTS = [...TEXTS].flatMap(([from, text]) =>
  [
    ...text.matchAll(
      /^(?:import|export) (type )?[^;]*? from "(.+)";|\bimport\("(.+?)"\)|^import "(.+)";|^--#include (.+)/gm,
    ),
  ].map(([, type, named, dynamic, bare, included]) => {
    const name = named ?? dynamic ?? bare ?? `./${included}`;
    const isOwn = name.startsWith(".");
    const path = normalize(join(dirname(from), name))
      .replace(/\.lua\.js$/, ".lua")
      .replace(/dashboard-contents\.js$/, "dashboard-contents.d.ts")
      .replace(/\.(c?)js$/, ".$1ts");
    return { from, to: isOwn ? path : name, isOwn, isType: type !== undefined };
  }),
);
const OWN = IMPORTS.filter(({ isOwn }) => isOwn);

const topOf = (path) => path.split("/")[0];
const isIn = (folders, path) => folders.includes(topOf(path));
const codeOf = (path) => TEXTS.get(path).replace(/\/\*[\s\S]*?\*\/|(?:^|\s)(?:\/\/|--).*/gm, "");
const filesIn = (folders) => [...TEXTS.keys()].filter((path) => isIn(folders, path));
const named = (imports) => imports.map(({ from, to }) => `${from} imports ${to}`);

test("every folder has a place in the order, and every import has been understood", () => {
  expect(new Set(PATHS.map(topOf))).toEqual(new Set(ORDER));
  expect(named(OWN.filter(({ to }) => !TEXTS.has(to)))).toEqual([]);
  const imported = new Set(OWN.map(({ to }) => to));
  expect([...TEXTS.keys()].filter((path) => !imported.has(path)).sort()).toEqual([
    "cli/main.ts",
    "dashboard/main.ts",
    "http/mounted.ts",
    "index.ts",
    "redis/lua.d.ts",
    "testing/index.ts",
  ]);
});

test("imports point downwards", () => {
  const rank = (path) => ORDER.indexOf(topOf(path));
  expect(named(OWN.filter(({ from, to }) => rank(to) < rank(from)))).toEqual([]);
  expect(named(OWN.filter(({ from, to }) => topOf(from) === "scheduler" && topOf(to) === "worker"))).toEqual([]);
  expect(named(OWN.filter(({ from, to }) => topOf(from) === "redis" && !isIn(["redis", "base"], to)))).toEqual([]);
});

test("no file imports itself by way of others", () => {
  const [cleared, circles] = [new Set(), []];
  const visit = (path, trail) => {
    if (trail.includes(path)) circles.push([...trail.slice(trail.indexOf(path)), path].join(" → "));
    else if (!cleared.has(path)) {
      for (const { from, to } of OWN) if (from === path) visit(to, [...trail, path]);
      cleared.add(path);
    }
  };
  for (const path of TEXTS.keys()) visit(path, []);
  expect(circles).toEqual([]);
});

test("the ways in know the client, and nothing below it", () => {
  expect(named(OWN.filter(({ from, to }) => isIn(WAYS_IN, from) && isIn(BELOW_CLIENT, to)))).toEqual([]);
  expect(filesIn(WAYS_IN).filter((path) => /\.store\b|[{,] store\b/.test(codeOf(path)))).toEqual([]);
});

test("the dashboard takes nothing but types from outside its folder", () => {
  const outside = IMPORTS.filter(({ from, to }) => topOf(from) === "dashboard" && topOf(to) !== "dashboard");
  expect(named(outside.filter(({ isType }) => !isType))).toEqual([]);
});

test("the loops and the store name no protocol and no kind of broker", () => {
  const folders = ["scheduler", "worker", "store"];
  expect(named(OWN.filter(({ from, to }) => isIn(folders, from) && /^(?:protocols|brokers)\/.*\//.test(to)))).toEqual(
    [],
  );
  const families = PROTOCOL_NAMES.map((name) => protocolOf(name).family);
  const byName = new RegExp(
    `"(?:${[...PROTOCOL_NAMES, ...BROKER_KINDS.keys(), ...families].join("|")})"|\\.(?:family|protocol|broker) [!=]== "|\\.onRedis\\b`,
  );
  // `defineTasks` has an option for the types of one protocol, which changes nothing at run time.
  expect(filesIn(folders).filter((path) => byName.test(codeOf(path)))).toEqual(["worker/typed.ts"]);
});

test("no protocol imports another, and no kind of broker does", () => {
  const folderOf = (path) => /^(?:protocols|brokers)\/(?!values\/)[^/]+\//.exec(path)?.[0];
  const between = OWN.filter(
    ({ from, to }) => topOf(from) === topOf(to) && folderOf(to) && folderOf(from) !== folderOf(to),
  );
  expect(new Set(between.map(({ from }) => from))).toEqual(new Set(["protocols/index.ts", "brokers/index.ts"]));
});

test("the pure folders reach neither the network nor the disk", () => {
  // `node:module` and `node:path` are for giving a bundle its `require`.
  const harmless =
    /^(?:@opentelemetry\/api|cron-parser|cronstrue|fastest-levenshtein|luxon|rrule-temporal|windows-iana|zod|node:(?:crypto|events|module|path|util|util\/types|zlib))$/;
  expect(named(IMPORTS.filter(({ from, to, isOwn }) => isIn(PURE, from) && !isOwn && !harmless.test(to)))).toEqual([]);
  expect(filesIn(PURE).filter((path) => /\bfetch\(/.test(codeOf(path)))).toEqual([]);
});

test("each script lies beside its one caller, and none reads its arguments by position", () => {
  const scripts = [...TEXTS.keys()].filter((path) => path.endsWith(".lua"));
  const misplaced = scripts.filter((path) => {
    const callers = OWN.filter(({ to }) => to === path).map(({ from }) => from);
    if (dirname(path).endsWith("/include")) return callers.some((caller) => !caller.endsWith(".lua"));
    return callers.length !== 1 || dirname(callers[0]) !== dirname(path);
  });
  expect(misplaced).toEqual([]);
  const positional = scripts.filter((path) => /\bARGV\b/.test(codeOf(path)));
  expect(positional).toEqual([]);
});

test(`no folder has more than ${MOST_FILES} files`, () => {
  const folders = PATHS.map(dirname);
  const sizes = [...new Set(folders)].map((folder) => [folder, folders.filter((other) => other === folder).length]);
  expect(sizes.filter(([, size]) => size > MOST_FILES)).toEqual([]);
});

test("the version in the source is the package's", () => {
  const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
  expect(TEXTS.get("base/version.ts")).toContain(`VERSION = "${version}"`);
});
