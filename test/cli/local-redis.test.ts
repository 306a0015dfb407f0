import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { defaultLogger } from "../../src/base/logger.js";
import { findLocalRedis, startLocalRedis } from "../../src/local/local-redis.js";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";

const OWNER = ".carillon/owner.pid";
const GUARD = `${OWNER}.guard`;

test("when two processes find that the owner of a local Redis has died, only one takes its place", async () => {
  const [cwd, before] = [temporaryFolder(), process.cwd()];
  const rival = carillon(["serve", "--no-http"], { cwd });
  const [url] = await rival.says(/redis:[^"]+/);
  const dead = spawnSync("true").pid;
  const kill = process.kill.bind(process);
  const probe = vi.spyOn(process, "kill");
  process.chdir(cwd);
  onTestFinished(() => {
    process.chdir(before);
    probe.mockRestore();
  });
  const startAndStop = async () => (await startLocalRedis(defaultLogger)).stop();

  // The rival takes over just as this process learns that the owner is dead.
  writeFileSync(OWNER, String(dead));
  probe.mockImplementationOnce((pid, signal) => {
    writeFileSync(OWNER, String(rival.pid));
    return kill(pid, signal);
  });
  await startAndStop();
  expect([findLocalRedis(), probe.mock.calls[0]]).toEqual([url, [dead, 0]]);
  expect(readFileSync(OWNER, "utf8")).toBe(String(rival.pid));

  // The rival is in the middle of taking over.
  writeFileSync(OWNER, String(dead));
  writeFileSync(GUARD, String(rival.pid));
  await startAndStop();
  expect(findLocalRedis()).toBe(url);

  // A process died in the middle of taking over. This process becomes the owner, and so stops the server.
  writeFileSync(GUARD, String(dead));
  await startAndStop();
  expect(findLocalRedis()).toBeUndefined();
  await rival.stop("SIGKILL");
});

test("an empty lock is taken over, and one that names an unrelated process is reported", async () => {
  const serveWithLock = (content) => {
    const cwd = temporaryFolder();
    mkdirSync(join(cwd, ".carillon"));
    writeFileSync(join(cwd, OWNER), content);
    return carillon(["serve", "--no-http"], { cwd });
  };
  const [taking, waiting] = [serveWithLock(""), serveWithLock(String(process.pid))];
  await taking.says(/using the local Redis/);
  await waiting.says(/owner\.pid.*waiting for another process/);
  expect((await waiting.stop()).status).toBe(0);
});
