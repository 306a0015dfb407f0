// Compiles src/ to dist/, with a module for each Lua script. The dashboard's pages and styles, and the Python that reads
// Celery's entries, are copied beside their code.
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { luaModule } from "./lua.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const manifest = createRequire(import.meta.url).resolve("typescript/package.json");
const tsc = join(dirname(manifest), JSON.parse(readFileSync(manifest, "utf8")).bin.tsc);

// npx runs `prepare`, and must not pull dist/ from under a server that is running.
if (process.argv.includes("--if-stale")) {
  const changedAt = (...path) => statSync(join(root, ...path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const builtAt = changedAt("dist/schedules.schema.json");
  if (readdirSync(join(root, "src"), { recursive: true }).every((file) => changedAt("src", file) < builtAt))
    process.exit();
}

rmSync(join(root, "dist"), { recursive: true, force: true });
execFileSync(process.execPath, [tsc, "--project", root], { stdio: ["ignore", 2, 2] });
execFileSync(process.execPath, [tsc, "--project", join(root, "src/dashboard")], { stdio: ["ignore", 2, 2] });
cpSync(join(root, "src/dashboard"), join(root, "dist/dashboard"), {
  recursive: true,
  filter: (path) => statSync(path).isDirectory() || /\.(html|css|svg)$/.test(path),
});
for (const file of readdirSync(join(root, "src"), { recursive: true })) {
  if (file.endsWith(".py")) cpSync(join(root, "src", file), join(root, "dist", file));
  if (!file.endsWith(".lua") || basename(dirname(file)) === "include") continue;
  mkdirSync(join(root, "dist", dirname(file)), { recursive: true });
  writeFileSync(join(root, "dist", `${file}.js`), luaModule(join(root, "src", file)));
}
chmodSync(join(root, "dist/cli/main.js"), 0o755);
const schema = execFileSync(process.execPath, [join(root, "dist/cli/main.js"), "schema"]);
writeFileSync(join(root, "dist/schedules.schema.json"), schema);
