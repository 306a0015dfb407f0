// Finds a Redis server to run, or unpacks Debian's into a cache folder without changing the system.
import { execFile } from "node:child_process";
import { accessSync, constants, existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, rename, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { CarillonError, messageOf } from "../base/errors.js";

const run = promisify(execFile);
const PACKAGES = ["redis-server", "redis-tools"];
const LIBRARIES = ["libjemalloc2", "liblzf1", "libatomic1"];
const INSTALL_COMMANDS: [tool: string, command: string][] = [
  ["apt-get", "sudo apt-get install redis-server"],
  ["brew", "brew install redis"],
  ["dnf", "sudo dnf install valkey"],
  ["apk", "apk add redis"],
  ["pacman", "sudo pacman -S valkey"],
];

export interface ServerBinary {
  readonly path: string;
  /** The environment variables that the binary needs in order to start. */
  readonly environment: Record<string, string>;
}

function onPath(name: string): string | undefined {
  return (process.env.PATH ?? "")
    .split(delimiter)
    .filter(Boolean)
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

async function unpackedIn(root: string): Promise<ServerBinary> {
  const libraries = (await readdir(join(root, "usr/lib"))).map((name) => join(root, "usr/lib", name));
  return { path: join(root, "usr/bin/redis-server"), environment: { LD_LIBRARY_PATH: libraries.join(delimiter) } };
}

async function unpack(cache: string, root: string): Promise<void> {
  await mkdir(cache, { recursive: true });
  const work = await mkdtemp(join(cache, "unpacking-"));
  try {
    // The machine's own package lists may be stale, and updating them would need root.
    const options = ["-qq", "-o", `Dir::State::lists=${work}/lists`, "-o", `Dir::Cache=${work}/cache`];
    await mkdir(join(work, "lists/partial"), { recursive: true });
    await mkdir(join(work, "cache/archives/partial"), { recursive: true });
    // One broken source fails the update even if the others answered, so only a failed download counts as an error.
    await run("apt-get", [...options, "update"]).catch(() => {});
    await run("apt-get", [...options, "download", ...PACKAGES, ...LIBRARIES], { cwd: work });
    for (const file of await readdir(work))
      if (file.endsWith(".deb")) await run("dpkg", ["-x", file, "root"], { cwd: work });
    const { path, environment } = await unpackedIn(join(work, "root"));
    await run(path, ["--version"], { env: { ...process.env, ...environment } });
    await rename(join(work, "root"), root).catch((error: unknown) => {
      if (!existsSync(root)) throw error;
    });
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

export async function findServerBinary(onDownload: (folder: string) => void): Promise<ServerBinary> {
  const path = onPath("redis-server") ?? onPath("valkey-server");
  if (path) return { path, environment: {} };
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "carillon");
  const root = join(cache, `redis-${process.arch}`);
  let cause = "";
  try {
    if (!existsSync(root) && onPath("apt-get") && onPath("dpkg")) {
      onDownload(root);
      await unpack(cache, root);
    }
    if (existsSync(root)) return await unpackedIn(root);
  } catch (error) {
    cause = ` and none could be unpacked (${messageOf(error).trim().split("\n").at(-1)})`;
  }
  const [, command = "docker run -p 127.0.0.1:6379:6379 redis, then pass --broker redis://localhost:6379"] =
    INSTALL_COMMANDS.find(([tool]) => onPath(tool)) ?? [];
  throw new CarillonError(
    "UNAVAILABLE",
    `there is no redis-server or valkey-server on PATH${cause}. To get one: ${command}`,
  );
}
