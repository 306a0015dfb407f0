import { chmodSync, readdirSync, readFileSync, realpathSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { parse } from "yaml";
import { createProgram } from "../../src/cli/program.js";
import { CLI, carillon, launch } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { world } from "../support/world.js";

const modeOf = (path) => statSync(path).mode & 0o777;

/** Runs `carillon import` in this process, which saves starting one, and resolves to what it printed. */
async function importHere(...args) {
  const [stdout] = [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, "write").mockReturnValue(true));
  try {
    await createProgram().parseAsync(["import", ...args], { from: "user" });
    return stdout.mock.calls.map(([text]) => text).join("");
  } finally {
    vi.restoreAllMocks();
  }
}

test("a crontab from standard input is imported and applied, and a worker runs its jobs as cron would", async () => {
  const [w, cwd, home] = [await world(), temporaryFolder(), realpathSync(temporaryFolder())];
  const lines = [
    `\ufeffHOME=${home}`,
    'TOKEN = " hunter2 $HOME "',
    "TZ=Pacific/Honolulu",
    String.raw`0 4 1 1 *	echo "[$TOKEN]" "$PWD" "$SHELL" "$TZ" 5\%; cat%one%%two\%`,
    "TOKEN=later",
    '@yearly echo "$TOKEN" $(wc -c)',
    "@reboot echo hunter2",
  ];
  writeFileSync(join(cwd, "jobs"), lines.join("\r\n"));
  const script = 'cat jobs | "$0" "$1" import crontab - > schedules.yml';
  const env = { TZ: "Asia/Tokyo", CARILLON_TIMEZONE: "Europe/Berlin" };
  const { status, stderr } = await launch("sh", ["-c", script, process.execPath, CLI], { cwd, env }).ended;
  const printed = readFileSync(join(cwd, "schedules.yml"), "utf8");
  expect([status, modeOf(join(cwd, "crontab-worker.yml"))]).toEqual([1, 0o600]);
  for (const text of [printed, stderr]) {
    expect(text).toMatch(/Left out: line 7\W+@reboot/);
    expect(text).not.toContain("hunter2");
  }

  carillon(["worker", "--config", "crontab-worker.yml", "--broker", w.url], { cwd });
  expect((await carillon(["apply", "schedules.yml", "--broker", w.url], { cwd }).ended).status).toBe(0);
  const results = [];
  for (const { code } of parse(printed).schedules) {
    expect((await w.app.get(code)).timezone).toBe("Asia/Tokyo");
    const { runId } = await w.app.trigger(code);
    results.push(await w.app.result(code, { runId }));
  }
  expect(results).toEqual([`[ hunter2 $HOME ] ${home} /bin/sh Pacific/Honolulu 5%\none\n\ntwo%`, "later 0"]);
});

test("the settings replace a file with other content only with --force, and are then private", async () => {
  const folder = temporaryFolder();
  const [crontab, path] = [join(folder, "jobs"), join(folder, "worker.yml")];
  const run = (...flags) => importHere("crontab", crontab, "--commands", path, ...flags);
  writeFileSync(crontab, "@daily /bin/job\n");
  expect(await run()).toBe(await run());

  writeFileSync(path, "# reviewed\n");
  chmodSync(path, 0o644);
  await expect(run()).rejects.toThrow(/worker\.yml: exists.*--force/);
  expect(readFileSync(path, "utf8")).toBe("# reviewed\n");
  await run("--force");
  expect([modeOf(path), readdirSync(folder).sort()]).toEqual([0o600, ["jobs", "worker.yml"]]);
  expect(readFileSync(path, "utf8")).toContain("/bin/job");
});

test("flags set the zone, the name and the kind, and a crontab without jobs gets no settings", async () => {
  const folder = temporaryFolder();
  const crontab = join(folder, "jobs");
  const run = async (...flags) => {
    const common = ["--commands", join(folder, "worker.yml"), "--force", "--json"];
    return JSON.parse(await importHere("crontab", crontab, ...common, ...flags)).schedules;
  };
  writeFileSync(crontab, "# nothing yet\n");
  expect([await run(), readdirSync(folder)]).toEqual([[], ["jobs"]]);

  writeFileSync(crontab, "@daily root job\n");
  expect(await run("--no-system", "--name", "web1", "--timezone", "asia/tokyo")).toMatchObject([
    { code: expect.stringMatching(/^web1:/), timezone: "Asia/Tokyo", run: { queue: "web1" } },
  ]);
  writeFileSync(crontab, "@daily php job\n");
  expect(await run("--system")).toMatchObject([{ run: { queue: "crontab.php" } }]);
});

test("bad usage is refused with its cause, and writes nothing", async () => {
  const folder = temporaryFolder();
  const crontab = join(folder, "jobs");
  writeFileSync(crontab, "@daily /bin/job\n");
  const good = ["crontab", crontab, "--commands", join(folder, "worker.yml")];
  for (const [args, message] of [
    [["anacron"], "source: must be one of vecna, crontab"],
    [["crontab"], "file: is required"],
    [["vecna", crontab], "file: does not go with import vecna"],
    [["vecna", "--system"], "--system: does not go with import vecna"],
    [["vecna", "--no-system"], "--no-system: does not go with import vecna"],
    [[...good, "--dry-run"], "--dry-run: does not go with import crontab"],
    [[...good, "--timezone", "Mars/Base"], "--timezone: "],
    [[...good, "--name", "../a"], "--name: must be"],
    [["crontab", join(folder, "absent")], "absent: cannot be read: there is no such file"],
    [[...good, "--force", "--commands", crontab], "--commands: must not name the crontab itself"],
    [[...good, "--force", "--commands", folder], "not a plain file"],
    [[...good, "--commands", join(folder, "absent/worker.yml")], "cannot be written: its folder does not exist"],
  ]) {
    await expect(importHere(...args)).rejects.toMatchObject({
      code: "INVALID_INPUT",
      message: expect.stringContaining(message),
    });
  }
  expect(readdirSync(folder)).toEqual(["jobs"]);
});

test("the crontab is not overwritten under another name, and a TZ with rules is not taken for UTC", async () => {
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, "jobs"), "@daily /bin/job\n");
  symlinkSync("jobs", join(cwd, "link"));
  const errorOf = async (env, ...args) => (await carillon(["import", "crontab", ...args], { cwd, env }).ended).stderr;
  expect(await errorOf({}, "link", "--commands", "jobs", "--force")).toContain("must not name the crontab itself");
  expect(await errorOf({ TZ: "CET-1CEST,M3.5.0,M10.5.0/3" }, "jobs")).toContain("--timezone: is needed");
});
