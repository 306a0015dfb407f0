// Uses the packed tarball as a dependency, in a project outside the checkout. The examples are those of the docs.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { task } from "../../src/index.js";
import { tabAt, useBrowser } from "../dashboard/browser.js";
import { launch, ROOT, succeed } from "../support/command.js";
import { blocksOf, fileIn } from "../support/markdown.js";
import { installTarball, QUIET, runMainJob } from "../support/package.js";
import { startRedis, temporaryFolder, testPort } from "../support/redis.js";
import { until } from "../support/wait.js";
import { world } from "../support/world.js";

useBrowser();

const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
const BANNER = 'import { createRequire } from "module"; const require = createRequire(import.meta.url);';
// The tools lie in the folder above the project, so that the project's own install holds nothing but Carillon.
const tools = mkdtempSync(join(tmpdir(), "carillon-"));
const cwd = join(tools, "project");
let installed;

beforeAll(async () => {
  cpSync(`${ROOT}test/package/tools`, tools, { recursive: true });
  cpSync(`${ROOT}test/package/programs`, cwd, { recursive: true });
  [installed] = await Promise.all([installTarball(cwd), promisify(execFile)("npm", ["ci", ...QUIET], { cwd: tools })]);
});
afterAll(() => rmSync(tools, { recursive: true, force: true }));

const tool = (name, args, env) => succeed(join(tools, "node_modules/.bin", name), args, { cwd, env });
const node = (args, options) => succeed(process.execPath, args, { cwd, ...options });

function save(page, name, { url = "", port = "", as = name } = {}) {
  const text = fileIn(`docs/${page}.md`, name).replace("redis://localhost:6379", url).replace("3000", port);
  writeFileSync(join(cwd, as), text);
  return text;
}

test("npm installs it without a warning", () => {
  expect(installed.said).toMatch(/^\s*added \d+ packages[^\n]*\s*$/);
});

test("it runs a schedule", () => runMainJob(cwd));

test("publint and arethetypeswrong find no fault", async () => {
  const [linted, typed] = await Promise.all([
    tool("publint", ["--strict", installed.tarball]),
    tool("attw", ["--no-definitely-typed", installed.tarball]),
  ]);
  expect(linted).not.toMatch(/Errors|Warnings/);
  expect(typed).toContain("No problems found");
});

describe("bundled by esbuild, and run where there is no node_modules", () => {
  test.each([
    ["an ES module", "esm", []],
    ["minified CommonJS", "cjs", ["--minify"]],
    ["an ES module with the usual banner", "esm", [`--banner:js=${BANNER}`]],
  ])("every part of the library works as %s", async (_, format, more) => {
    const [elsewhere, { url }] = [temporaryFolder(), await startRedis()];
    const bundle = join(elsewhere, format === "esm" ? "main.mjs" : "main.cjs");
    const flags = ["--bundle", ...more, "--platform=node", `--format=${format}`, `--outfile=${bundle}`];
    await tool("esbuild", ["everything.js", ...flags]);
    expect(JSON.parse(await node([bundle, url], { cwd: elsewhere }))).toEqual({
      result: 12,
      tested: 12,
      rule: ["2090-01-27T00:00:00.000Z"],
      zone: expect.stringContaining("Asia/Tokyo"),
      script: readFileSync(`${ROOT}dist/dashboard/main.js`, "utf8").length,
      version,
    });
  });

  test("the docs' commands warn of nothing, and their function registers a reminder", async () => {
    const [elsewhere, { url }] = [temporaryFolder(), await startRedis()];
    save("install", "handler.js");
    const built = await launch("sh", ["-ec", ...blocksOf("docs/install.md", "sh")], { cwd }).ended;
    expect([built.status, built.stderr]).toEqual([0, expect.not.stringContaining("WARNING")]);
    cpSync(join(cwd, "out"), elsewhere, { recursive: true });
    const call = (file) => `import("./${file}").then(({ handler }) => handler({ user: "ada" })).then(console.log)`;
    expect(await node(["-e", call("handler.mjs")], { cwd: elsewhere, env: { BROKER: url } })).toBe("created\n");
    expect(await node(["-e", call("handler.cjs")], { cwd: elsewhere, env: { BROKER: url } })).toBe("unchanged\n");
  });
});

test("Jest requires it with no settings", async () => {
  save("install", "reminder.test.cjs");
  const report = await tool("jest", ["--json", "--runInBand", "--no-cache"], { BROKER: (await startRedis()).url });
  expect(JSON.parse(report)).toMatchObject({ numPassedTests: 4, numTotalTests: 4 });
});

test.each([
  ["commonjs", "node10"],
  ["nodenext", "nodenext"],
])(
  "a CommonJS TypeScript project with module %s compiles, and `await using` closes the app",
  async (module, moduleResolution) => {
    const { url } = await startRedis();
    save("install", "remind.ts", { url });
    const compilerOptions = {
      ...{ module, moduleResolution, outDir: module, target: "ES2021", strict: true, declaration: true },
      ...{ esModuleInterop: true, experimentalDecorators: true, skipLibCheck: true, types: ["node"] },
    };
    writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["service.ts"] }));
    await tool("tsc", []);
    expect(readFileSync(join(cwd, module, "service.js"), "utf8")).toContain('require("carillon")');
    expect(await node([`${module}/service.js`, url])).toBe("ada 14 created\nCLOSED\n");
  },
);

test("the types need neither `esModuleInterop` nor `skipLibCheck`", async () => {
  writeFileSync(
    join(cwd, "plain.ts"),
    ["", "/testing", "/dashboard"].map((entry) => `import "carillon${entry}";`).join("\n"),
  );
  const flags = ["--strict", "--noEmit", "--module", "commonjs", "--target", "es2021", "--types", "node"];
  expect(await tool("tsc", [...flags, "--listFiles", "plain.ts"])).toContain("carillon/dist/cjs/http/mounted.d.ts");
});

test("on the node protocol, `previous` and the result are typed", async () => {
  const text = save("workers", "billing.ts", { as: "billing.mts" });
  const flags = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node", "--skipLibCheck"];
  await tool("tsc", [...flags, "billing.mts"]);
  expect(await node(["billing.mjs"])).toBe(`${/\/\/ => (.*)/.exec(text)[1]}\n`);
});

test("in a realm that lacks the symbol for `await using`, the app has the method under Node's own", async () => {
  const program = `Symbol = vm.runInNewContext("Symbol");
    const { Carillon } = require("carillon");
    console.log(typeof Symbol.asyncDispose, typeof Carillon.prototype[Symbol.asyncDispose]);`;
  expect(await node(["-e", program])).toBe("symbol function\n");
});

test("an error of the imported copy is an instance of the required copy's class", async () => {
  const program = `import("carillon").then((esm) => {
    const { CarillonError } = require("carillon");
    const error = new esm.CarillonError("CLOSED", "closed");
    console.log(esm.CarillonError === CarillonError, error instanceof CarillonError, new Error() instanceof CarillonError);
  })`;
  expect(await node(["-e", program])).toBe("false true false\n");
});

test.each(["express", "fastify"])("%s serves the dashboard under a path, behind its own login", async (framework) => {
  const { url, connect } = await world({ lead: false });
  const [app, port] = [await connect({ protocol: "node" }), await testPort()];
  const origin = `http://127.0.0.1:${port}`;
  mkdirSync(join(cwd, "web"), { recursive: true });
  writeFileSync(join(cwd, "web/package.json"), '{ "type": "module" }');
  cpSync(join(cwd, "login.js"), join(cwd, "web/login.js"));
  save("dashboard", `${framework}.js`, { url, port, as: `web/${framework}.js` });
  launch(process.execPath, [`web/${framework}.js`], { cwd });
  const call = (path, init) => fetch(`${origin}/admin/jobs${path}`, { redirect: "manual", ...init });
  const stranger = await until(() => call("/v1/status").catch(() => undefined));
  expect(stranger.status).toBe(framework === "express" ? 302 : 401);

  const { page, follow, field, button, answer, sees } = await tabAt(origin, [400, 401, 404]);
  const signIn = (value) => page.context().addCookies([{ name: "user", value, url: origin }]);
  const code = "a/b 50%?";
  await signIn("ada");
  await page.goto(`${origin}/admin/jobs#/schedules`);
  await follow("Create the first one");
  await field("Code").fill(code);
  await field("Cron spec").fill("0 0 1 1 *");
  await field("Task").fill("report");
  await button("Create schedule").click();
  await page.getByRole("heading", { name: code }).waitFor();
  await button("Cancel schedule").click();
  await answer("Cancel schedule");
  await sees("No schedules yet");
  expect((await app.changes()).map(({ by, code }) => [by, code])).toEqual(Array(2).fill(["ada@example.invalid", code]));

  await app.schedule({ code: "kept", cron: "0 0 1 1 *", run: task("report") });
  const cancel = async (headers) => (await call("/v1/schedules/kept", { method: "DELETE", headers })).status;
  expect(await cancel({ cookie: "user=bob" })).toBe(403);
  expect(await cancel({ cookie: "user=ada", origin: "http://elsewhere.invalid" })).toBe(403);
  await signIn("bob");
  await page.reload();
  await sees("Read-only", "header");
  await sees("kept");
  await page.context().clearCookies();
  await follow("Runs");
  await sees("You are signed out");
});
