import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { serveApi } from "../support/api.js";
import { succeed } from "../support/command.js";
import { blocksOf } from "../support/markdown.js";
import { startRedis, temporaryFolder } from "../support/redis.js";

test.each([
  ["go", "main.go", "go", "run"],
  ["python", "main.py", "python3"],
])("the docs' %s program registers and cancels a schedule", async (language, file, program, ...args) => {
  const [cwd, api] = [temporaryFolder(), await serveApi((await startRedis()).url)];
  const [text] = blocksOf("docs/http.md", language);
  writeFileSync(join(cwd, file), text.replaceAll("http://localhost:7380", api.url));
  expect(await succeed(program, [...args, file], { cwd, env: { no_proxy: "127.0.0.1" } })).toBe(
    `${/=> (.*)/.exec(text)[1]}\n`,
  );
});
