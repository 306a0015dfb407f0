// Builds the release that stores format 1 from this repository's history, against this checkout's node_modules.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const COMMIT = "8f7849afb4b87f3e07b1e306a83bd809879f6fbe";
const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const FOLDER = join(ROOT, ".cache", `release-${COMMIT.slice(0, 7)}`);

/** Why the release cannot be built, or undefined if it can. */
export function whyNoRelease() {
  if (spawnSync("git", ["cat-file", "-e", `${COMMIT}^{commit}`], { cwd: ROOT }).status === 0) return undefined;
  return `the released commit ${COMMIT.slice(0, 7)} is not in this copy, which may be a shallow clone or a tarball`;
}

/** The folder gets its name last, so that a build that is cut short, or one beside another, leaves no half of it. */
function build() {
  mkdirSync(join(ROOT, ".cache"), { recursive: true });
  const draft = mkdtempSync(`${FOLDER}-`);
  try {
    const paths = ["src", "scripts", "package.json", "tsconfig.json"];
    execFileSync("git", ["archive", "--output", join(draft, "source.tar"), COMMIT, ...paths], { cwd: ROOT });
    execFileSync("tar", ["-xf", "source.tar"], { cwd: draft });
    execFileSync(process.execPath, ["scripts/build.mjs"], { cwd: draft });
    renameSync(draft, FOLDER);
  } catch (error) {
    if (!existsSync(FOLDER)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** Resolves to what the release's package exports. */
export function importRelease() {
  if (!existsSync(FOLDER)) build();
  return import(pathToFileURL(join(FOLDER, "dist/index.js")).href);
}
