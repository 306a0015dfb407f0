// Makes a clone ready to run: installs the dependencies and builds, each only when out of date.
import { execSync } from "node:child_process";
import { lstatSync, statSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const changedAt = (...path) => statSync(join(root, ...path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const run = (command) => execSync(command, { cwd: root, stdio: "inherit" });

if (
  !changedAt("node_modules/typescript") ||
  changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")
) {
  // npm would empty the folder that a link leads to, which belongs to another project.
  if (lstatSync(join(root, "node_modules"), { throwIfNoEntry: false })?.isSymbolicLink())
    unlinkSync(join(root, "node_modules"));
  run("npm ci --include=dev --ignore-scripts --no-audit --no-fund");
}
run("node scripts/build.mjs --if-stale");
