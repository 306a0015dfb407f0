import { execFile } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { launch, ROOT, succeed } from "./command.js";
import { startRedis, temporaryFolder } from "./redis.js";

export const QUIET = ["--no-audit", "--no-fund", "--prefer-offline"];

const npm = (args, cwd) => promisify(execFile)("npm", args, { cwd });

/** Packing changes package.json for a moment, so it is done in a copy. The copy's build is newer than its source. */
async function pack(destination) {
  const copy = mkdtempSync(join(tmpdir(), "carillon-"));
  try {
    for (const name of ["src", "node_modules"]) symlinkSync(ROOT + name, join(copy, name));
    for (const name of ["package.json", "README.md", "LICENSE", "scripts", "dist"])
      cpSync(ROOT + name, join(copy, name), { recursive: true });
    const { stdout } = await npm(["pack", "--silent", "--pack-destination", destination], copy);
    expect(readFileSync(join(copy, "package.json"), "utf8")).toBe(readFileSync(`${ROOT}package.json`, "utf8"));
    return join(destination, stdout.trim());
  } finally {
    rmSync(copy, { recursive: true });
  }
}

/** Packs the built package, and installs the tarball in the folder `cwd`. */
export async function installTarball(cwd) {
  const tarball = await pack(cwd);
  writeFileSync(join(cwd, "package.json"), "{}");
  const { stdout, stderr } = await npm(["install", tarball, ...QUIET, "--loglevel", "warn"], cwd);
  return { tarball, said: stdout + stderr };
}

/** A project outside the checkout, for the current test alone, in which the tarball is installed. */
export async function installedPackage() {
  const cwd = temporaryFolder();
  await installTarball(cwd);
  return cwd;
}

/** In a project that has the package, the command runs a schedule, and a strict TypeScript program compiles and runs. */
export async function runMainJob(cwd) {
  const command = join(cwd, "node_modules/.bin/carillon");
  const serve = launch(command, ["serve", "--port", "0", "--worker", `${ROOT}examples/tasks.mjs`], { cwd });
  const [, dashboard] = await serve.says(/"url":"([^"]+)"[\s\S]*worker started/);
  const [, script] = /<script[^>]* src="([^"]+)"/.exec(await (await fetch(dashboard)).text());
  expect((await fetch(new URL(script, dashboard))).status).toBe(200);
  const added = await succeed(command, ["schedule", "add", "1", "2", "--every", "100ms", "--wait", "60s"], { cwd });
  expect(added).toBe("3\n");
  await serve.stop();

  cpSync(`${ROOT}test/fixtures/consumer.ts`, join(cwd, "main.mts"));
  const compilerOptions = { strict: true, exactOptionalPropertyTypes: true, module: "NodeNext", target: "ES2022" };
  const project = { compilerOptions: { ...compilerOptions, types: [] }, files: ["main.mts"] };
  writeFileSync(join(cwd, "tsconfig.main.json"), JSON.stringify(project));
  await succeed(`${ROOT}node_modules/.bin/tsc`, ["--project", "tsconfig.main.json"], { cwd });
  const printed = await succeed(process.execPath, ["main.mjs", (await startRedis()).url], { cwd });
  expect(printed).toBe("20 SUCCESS report true RUN_CANCELED 5 true\n");
}
