// Builds the stand-in from the source in this folder.
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdir, rename } from "node:fs/promises";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const SOURCE = fileURLToPath(new URL(".", import.meta.url));

/** Resolves to the path of the binary, which has this name in the project's cache. */
export async function build(name) {
  const binary = fileURLToPath(new URL(`../../../.cache/${name}`, import.meta.url));
  // Another test file may be running the binary, so it is replaced in one step.
  const draft = `${binary}.${randomUUID()}`;
  await mkdir(dirname(binary), { recursive: true });
  await promisify(execFile)("go", ["build", "-buildvcs=false", "-o", draft, "."], { cwd: SOURCE });
  await rename(draft, binary);
  return binary;
}
