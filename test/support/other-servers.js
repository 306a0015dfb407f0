// The other servers that the tests run on. They are conda-forge's builds, which micromamba fetches on first use.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, symlink } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const run = promisify(execFile);
const CACHE = fileURLToPath(new URL("../../.cache/servers", import.meta.url));

export const SERVERS = {
  "redis-6.2": { requirement: "redis-server=6.2", version: /^Redis server v=6\.2\./ },
  valkey: { requirement: "valkey-server=9", version: /^Valkey server v=9\./ },
};

/** It holds the server alone, under the name `redis-server`, so that `serve` finds it when the folder is on PATH. */
export const folderOf = (name) => join(CACHE, name, "on-path");

async function download(name) {
  const prefix = join(CACHE, name, "environment");
  const flags = ["--yes", "--quiet", "--override-channels", "--channel", "conda-forge", "--prefix", prefix];
  await run("micromamba", ["create", ...flags, SERVERS[name].requirement]).catch((error) => {
    throw error.code === "ENOENT" ? new Error(`install micromamba, with which the tests fetch ${name}`) : error;
  });
  await mkdir(folderOf(name), { recursive: true });
  await symlink("../environment/bin/redis-server", join(folderOf(name), "redis-server"));
}

export async function fetchServers() {
  for (const name of Object.keys(SERVERS)) if (!existsSync(join(folderOf(name), "redis-server"))) await download(name);
}

/** The global set-up of the project that is named after a server. */
export default async function setup(project) {
  const path = join(folderOf(project.name), "redis-server");
  await fetchServers();
  const { stdout } = await run(path, ["--version"]);
  if (!SERVERS[project.name].version.test(stdout)) throw new Error(`${path} is not ${project.name}: ${stdout}`);
  project.provide("redisBinary", { path, environment: {} });
}
