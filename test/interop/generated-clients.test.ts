// Generates a Go and a Python client from the installed service's OpenAPI document, and runs ./clients with them.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { launch, ROOT, succeed } from "../support/command.js";
import { blocksOf } from "../support/markdown.js";
import { installedPackage } from "../support/package.js";
import { startRedis, temporaryFolder } from "../support/redis.js";
import { PYTHON } from "./python/environment.js";

const [COMMANDS] = blocksOf("docs/http.md", "sh");
const SOURCE = `${ROOT}test/interop/clients`;
const GO_GENERATOR = `${ROOT}.cache/oapi-codegen`;
const VENV = `${ROOT}.cache/client-venv`;
const TOKEN = "may-write";
const CODE = "отчёт/a b?#%2F";
const DIRECT = { no_proxy: "127.0.0.1" };
/** Optimising the generator takes longer than running it. The standard library is left as other tests compile it. */
const QUICK_BUILD = [
  "-buildvcs=false",
  "-ldflags=-s -w",
  ...["github.com", "golang.org", "go.yaml.in"].map((host) => `-gcflags=${host}/...=-N -l -dwarf=false`),
];

async function installGoGenerator() {
  const source = "github.com/oapi-codegen/oapi-codegen/v2/cmd/oapi-codegen";
  await succeed("go", ["build", ...QUICK_BUILD, "-o", GO_GENERATOR, source], { cwd: SOURCE });
}

async function installPythonGenerator() {
  const [stamp, wanted] = [`${VENV}/requirements.txt`, readFileSync(`${SOURCE}/requirements.txt`, "utf8")];
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;
  // Other tests are running in Celery's environment, so it must not change. Borrowing its pip saves installing one.
  await succeed("python3", ["-m", "venv", "--clear", "--without-pip", VENV]);
  const install = ["install", "--quiet", "--no-compile", "--no-deps", "-r", `${SOURCE}/requirements.txt`];
  await succeed(PYTHON, ["-m", "pip", "--python", `${VENV}/bin/python`, ...install]);
  writeFileSync(stamp, wanted);
}

async function serveInstalled() {
  const [cwd, redis] = await Promise.all([installedPackage(), startRedis()]);
  cpSync(`${ROOT}examples/tasks.mjs`, join(cwd, "tasks.mjs"));
  const args = ["serve", "--port", "0", "--broker", redis.url, "--worker", "tasks.mjs"];
  const serve = launch(join(cwd, "node_modules/.bin/carillon"), args, { cwd, env: { CARILLON_HTTP_TOKEN: TOKEN } });
  const [, url] = await serve.says(/"url":"([^"]+)"/);
  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  return { url, routeCount: Object.values(paths).flatMap(Object.keys).length };
}

function answersFor(code) {
  return `registered: ${code} created
result: SUCCESS 20
stored: 1000 all add 2 3
listed: ${code} true
canceled: true
afterwards: NOT_FOUND
invalid: 400 every
no token: UNAUTHORIZED
`;
}

/** Runs the generator's command against the service at `url`. */
function generate(program, url, options) {
  const command = COMMANDS.split("\n").find((line) => line.startsWith(`${basename(program)} `));
  return launch(program, command.replace("http://localhost:7380", url).split(" ").slice(1), options).ended;
}

async function checkGo(serving) {
  const [{ url, routeCount }] = await Promise.all([serving, installGoGenerator()]);
  const options = { cwd: temporaryFolder(), env: DIRECT };
  cpSync(SOURCE, options.cwd, { recursive: true });
  expect(await generate(GO_GENERATOR, url, options)).toEqual({ status: 0, stdout: "", stderr: "" });
  const client = readFileSync(join(options.cwd, "carillon/client.go"), "utf8");
  expect(client.match(/^func Parse\w+Response\(/gm)).toHaveLength(routeCount);
  expect(client.match(/^\t+\w+ +[*[\]]*struct \{$/gm), "fields whose types have no name").toBeNull();

  const code = `go:${CODE}`;
  expect(await succeed("go", ["run", ...QUICK_BUILD, ".", url, TOKEN, code], options)).toBe(answersFor(code));
}

async function checkPython(serving) {
  const [{ url, routeCount }] = await Promise.all([serving, installPythonGenerator()]);
  const cwd = temporaryFolder();
  const project = join(cwd, "carillon-client");
  const env = { ...DIRECT, PATH: `${VENV}/bin${delimiter}${process.env.PATH}`, PYTHONPATH: project, PYTHONUTF8: "1" };
  const generated = await generate(`${VENV}/bin/openapi-python-client`, url, { cwd, env });
  expect(generated).toEqual({ status: 0, stdout: expect.stringMatching(/^Generating .*\n$/), stderr: "" });
  const files = readdirSync(join(project, "carillon_client/api"), { recursive: true });
  expect(files.filter((file) => /(?<!__init__)\.py$/.test(file))).toHaveLength(routeCount);

  const code = `python:${CODE}`;
  const printed = await succeed(`${VENV}/bin/python`, [`${SOURCE}/main.py`, url, TOKEN, code], { cwd, env });
  expect(printed).toBe(answersFor(code));
}

// One test has both languages, so that they run side by side and share one installation of the package.
test("generated Go and Python clients register a schedule, wait for its result and cancel it", async () => {
  const serving = serveInstalled();
  await Promise.all([checkGo(serving), checkPython(serving)]);
}, 600_000);
