// Runs the examples in the README and the docs. A `js` block is a whole program, in which `// => text` stands for a line
// that it prints. A `console` block is a session with a running `serve`. A `yaml` block is a valid config.yml.

import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadSettings } from "../../src/config/load.js";
import { serveApi } from "../support/api.js";
import { freshClone } from "../support/clone.js";
import { launch, ROOT, succeed } from "../support/command.js";
import { blocksOf, PAGES } from "../support/markdown.js";
import { QUICK_COMMAND, QUICK_PACKAGE } from "../support/quick-build.js";
import { startRedis, temporaryFolder } from "../support/redis.js";

const examples = (language) =>
  PAGES.flatMap((page) => blocksOf(page, language).map((text, index) => [`${page} ${index + 1}`, text]));

function project() {
  const cwd = temporaryFolder();
  mkdirSync(join(cwd, "node_modules/.bin"), { recursive: true });
  symlinkSync(QUICK_PACKAGE, join(cwd, "node_modules/carillon"));
  symlinkSync(`${ROOT}node_modules/zod`, join(cwd, "node_modules/zod"));
  symlinkSync(QUICK_COMMAND, join(cwd, "node_modules/.bin/carillon"));
  return cwd;
}

describe("programs", () => {
  test.each(examples("js"))("%s", async (_, text) => {
    const [cwd, { url }] = [project(), await startRedis()];
    writeFileSync(join(cwd, "example.mjs"), text.replaceAll("redis://localhost:6379", url));
    const printed = await succeed(process.execPath, ["example.mjs"], { cwd });
    expect(printed.split("\n").filter(Boolean)).toEqual([...text.matchAll(/\/\/ => (.*)/g)].map(([, line]) => line));
  });
});

describe("sessions", () => {
  test.each(examples("console"))("%s", async (_, text) => {
    const [cwd, { url }] = [project(), await startRedis()];
    const env = { BROKER: url, no_proxy: "127.0.0.1", PATH: `${cwd}/node_modules/.bin:${process.env.PATH}` };
    const api = await serveApi(url);
    for (const [, command, shown] of text
      .replaceAll("localhost:7380", api.url)
      .matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) {
      const printed = await succeed("sh", ["-c", command], { cwd, env });
      if (shown) expect(printed).toBe(shown);
    }
  });
});

describe("settings", () => {
  test.each(examples("yaml"))("%s", (_, text) => {
    const config = join(temporaryFolder(), "config.yml");
    writeFileSync(config, text);
    expect(() => loadSettings({ config }, {})).not.toThrow();
  });
});

test("in a fresh clone, the README's first screen leads to a schedule that fires and is cancelled", async () => {
  const [start, commands] = blocksOf("README.md", "sh").map((block) => block.trim().split("\n"));
  const cwd = await freshClone();
  const run = (line) => succeed("sh", ["-c", line], { cwd, env: { npm_config_offline: "true" } });
  const begin = () => launch("sh", ["-c", `exec ${start[0]}`], { cwd });
  const first = begin();
  for (const shown of [/Hello, world/, /multiply\(4, 12\) = 48/, /multiply\(2, 10\) = 20/]) await first.says(shown);
  const [, dashboard] = await first.says(/dashboard and API.*"url":"([^"]+)"/);
  expect(await (await fetch(dashboard)).text()).toContain("<title>");
  expect(await run(commands[0])).toContain("Scheduled");
  await first.says(/demo: add\(2, 3\) = 5[\s\S]*run succeeded.*"demo"/);
  expect(await run(commands[1])).toMatch(/SUCCESS +5/);
  expect(await run(commands[2])).toContain("Canceled demo");
  await first.stop("SIGINT");
  await begin().says(/"term":2[\s\S]*Hello, world/);
  expect(await run("npx carillon list")).not.toContain("demo");
  expect(await run(commands[1])).toMatch(/SUCCESS +5/);
});
