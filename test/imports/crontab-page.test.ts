import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { CLI, launch } from "../support/command.js";
import { blocksOf } from "../support/markdown.js";
import { temporaryFolder } from "../support/redis.js";
import { world } from "../support/world.js";

test("the commands on the page for cron lead to a job that a worker runs", async () => {
  const [w, cwd, bin] = [await world(), temporaryFolder(), temporaryFolder()];
  symlinkSync(CLI, join(bin, "carillon"));
  // This stand-in comes first on the PATH, so the machine's own crontab is never read.
  const crontab = `#!/bin/sh\n[ "$*" = -l ] && printf '%s\\n' 'HOME=${cwd}' '0 4 1 1 * echo backed up'`;
  writeFileSync(join(bin, "crontab"), crontab, { mode: 0o755 });

  const [commands] = blocksOf("docs/crontab.md", "sh");
  // The commands leave a worker in the background. The shell waits for it, and stops it when the test stops the shell.
  const script = `trap 'kill $!' EXIT; trap exit TERM\n${commands.replaceAll("redis://localhost:6379", w.url)}wait`;
  await launch("sh", ["-ec", script], { cwd, env: { PATH: bin + delimiter + process.env.PATH } }).says(/^1 created/m);

  const [{ code }] = parse(readFileSync(join(cwd, "schedules.yml"), "utf8")).schedules;
  const { runId } = await w.app.trigger(code);
  expect(await w.app.result(code, { runId })).toBe("backed up");
});
