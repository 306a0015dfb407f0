// Compiles src/ to ES modules in dist/, and the library alone to CommonJS in dist/cjs/. Lua scripts and the dashboard's
// files become modules, so that a bundled program has no file to read. The Python that reads Celery's entries is copied.
import { execFile, execFileSync } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { luaText } from "./lua.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const [src, dist] = [join(root, "src"), join(root, "dist")];
const manifest = createRequire(import.meta.url).resolve("typescript/package.json");
const tsc = join(dirname(manifest), JSON.parse(readFileSync(manifest, "utf8")).bin.tsc);

const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((file) => file.replaceAll("\\", "/"));

function write(file, text) {
  mkdirSync(dirname(join(dist, file)), { recursive: true });
  writeFileSync(join(dist, file), text);
}

/** Writes a module whose default export is `value`, in both forms. */
function writeModule(file, value) {
  write(file, `export default ${JSON.stringify(value)};\n`);
  write(`cjs/${file}`, `module.exports = ${JSON.stringify(value)};\n`);
}

/** Checking the types would nearly double the time, and `npm run typecheck` does that. */
async function compile(project) {
  await promisify(execFile)(process.execPath, [tsc, "--noCheck", "--project", join(root, project)]).catch(
    ({ stdout, stderr }) => {
      console.error(stdout + stderr);
      process.exit(1);
    },
  );
}

function dashboardContents() {
  const read = (folder, pattern) =>
    filesIn(folder)
      .filter((file) => pattern.test(file))
      .map((file) => [file, readFileSync(join(folder, file), "utf8")]);
  return Object.fromEntries([
    ...read(join(src, "dashboard"), /\.(html|css|svg)$/),
    ...read(join(dist, "dashboard"), /\.js$/),
  ]);
}

// npx runs `prepare`, and must not pull dist/ from under a server that is running.
if (process.argv.includes("--if-stale")) {
  const changedAt = (...path) => statSync(join(...path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const builtAt = changedAt(dist, "schedules.schema.json");
  if (filesIn(src).every((file) => changedAt(src, file) < builtAt)) process.exit();
}

rmSync(dist, { recursive: true, force: true });
await Promise.all([compile("tsconfig.json").then(() => compile("src/dashboard")), compile("tsconfig.cjs.json")]);
write("cjs/package.json", '{ "type": "commonjs" }\n');
writeModule("http/dashboard-contents.js", dashboardContents());
for (const file of filesIn(src)) {
  if (file.endsWith(".py")) cpSync(join(src, file), join(dist, file));
  if (file.endsWith(".lua") && basename(dirname(file)) !== "include")
    writeModule(`${file}.js`, luaText(join(src, file)));
}
chmodSync(join(dist, "cli/main.js"), 0o755);
write("schedules.schema.json", execFileSync(process.execPath, [join(dist, "cli/main.js"), "schema"]));
