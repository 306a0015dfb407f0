import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { ROOT, succeed } from "./command.js";
import { temporaryFolder } from "./redis.js";

/** A git repository that holds the working tree as it is now, with nothing installed or built. */
export async function freshClone() {
  const cwd = temporaryFolder();
  const files = await succeed("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT });
  for (const file of files.split("\0"))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(cwd, file));
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...identity, "commit", "-m", "Copy"]])
    await succeed("git", args, { cwd });
  return cwd;
}
