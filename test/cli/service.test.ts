import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { loadSettings } from "../../src/config/load.js";
import { checkExposure } from "../../src/http/guard.js";
import { task } from "../../src/index.js";
import { carillon, ROOT } from "../support/command.js";
import { arithmetic, world } from "../support/world.js";

test("the pretty log shows users' control characters as escapes", async () => {
  const w = await world({ lead: false, tasks: arithmetic });
  const serve = carillon(["serve", "--no-http", "--broker", w.url], { env: { CARILLON_LOG_FORMAT: "pretty" } });
  const text = "a\u001b[2J\u009b2J\u007f\u202e\r\nINFO: forged";
  await w.app.send(task("fail", [text]), { code: text });
  await serve.says(/run failed.*\n/);
  expect(serve.stdout).toContain(String.raw`a\u001b[2J\u009b2J\u007f\u202e\u000d\nINFO: forged`);
  expect(serve.stdout.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
});

// Docker itself is not run, so this only checks that the file's settings and its port agree.
test("compose.yml lets the dashboard be reached from the same machine, with a token", () => {
  const { environment, ports } = parse(readFileSync(`${ROOT}compose.yml`, "utf8"), { merge: true }).services.scheduler;
  const [, CARILLON_HTTP_PORT] = /^ENV CARILLON_HTTP_PORT=(\d+)/m.exec(readFileSync(`${ROOT}Dockerfile`, "utf8"));
  const { http } = loadSettings({ config: `${ROOT}config.yml` }, { ...environment, CARILLON_HTTP_PORT });
  expect(() => checkExposure(http)).not.toThrow();
  expect([http.host, ports]).toEqual(["0.0.0.0", [`${new URL(http.url).host}:${http.port}`]]);
});
