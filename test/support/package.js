import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "./command.js";
import { temporaryFolder } from "./redis.js";

export const QUIET = ["--no-audit", "--no-fund", "--prefer-offline"];

const npm = (args, cwd) => promisify(execFile)("npm", args, { cwd });

/** Packs the built package, and installs the tarball and `others` in the empty folder `cwd`. */
export async function installTarball(cwd, others = []) {
  const packed = await npm(["pack", "--silent", "--ignore-scripts", "--pack-destination", cwd], ROOT);
  const tarball = join(cwd, packed.stdout.trim());
  writeFileSync(join(cwd, "package.json"), "{}");
  const { stdout, stderr } = await npm(["install", tarball, ...others, ...QUIET, "--loglevel", "warn"], cwd);
  return { tarball, said: stdout + stderr };
}

/** A project outside the checkout, for the current test alone, in which the tarball is installed. */
export async function installedPackage() {
  const cwd = temporaryFolder();
  await installTarball(cwd);
  return cwd;
}
