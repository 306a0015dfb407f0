// Makes sure of what the benchmark needs before any of it is imported.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const here = (path) => new URL(path, import.meta.url);
const read = (path) => JSON.parse(readFileSync(here(path), "utf8"));

export function installedVersion(name) {
  const path = `node_modules/${name}/package.json`;
  return existsSync(here(path)) ? read(path).version : undefined;
}

export function carillonVersion() {
  const git = spawnSync("git", ["describe", "--always", "--dirty"], { cwd: here("."), encoding: "utf8" });
  return { carillon: read("../package.json").version, commit: git.stdout?.trim() || undefined };
}

export function setUp() {
  if (!existsSync(here("../dist/index.js"))) throw new Error("there is no build: run `npm install && npm run build`");
  const { packages } = read("package-lock.json");
  const isInstalled = (name) => installedVersion(name) === packages[`node_modules/${name}`].version;
  if (Object.keys(packages[""].dependencies).every(isInstalled)) return;
  console.error("Installing BullMQ");
  const { status } = spawnSync("npm", ["ci", "--no-audit", "--no-fund"], { cwd: here("."), stdio: ["ignore", 2, 2] });
  if (status !== 0) throw new Error("`npm ci` failed in bench/");
}
