// `carillon import celery`, against the schedulers of Celery, RedBeat and django-celery-beat themselves.
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { expect, test } from "vitest";
import { parseJson } from "../../src/base/json.js";
import { SourceDocument } from "../../src/config/document.js";
import { nextRuns } from "../../src/index.js";
import { CLI, carillon, launch, succeed } from "../support/command.js";
import { blocksOf } from "../support/markdown.js";
import { startRedis, temporaryFolder } from "../support/redis.js";
import { world } from "../support/world.js";
import { APP_FOLDER, PYTHON } from "./python/environment.js";

/** Five days before Europe's clocks go forward. It lies far ahead, so that nothing is overdue when it is imported. */
const START = "2063-03-20T10:07:13Z";
const PASSWORD = "s3cret-word";

/** A folder with settings for Celery and the given files, and the means to import an app there. */
function project(files = {}, variables = {}) {
  const cwd = temporaryFolder();
  for (const [name, text] of Object.entries({ "config.yml": "protocol: celery", ...files }))
    writeFileSync(join(cwd, name), text);
  const env = { PYTHONPATH: `${APP_FOLDER}beat`, ...variables };
  return {
    cwd,
    env,
    contents: () => Object.fromEntries(readdirSync(cwd).map((name) => [name, readFileSync(join(cwd, name), "hex")])),
    imports: (app, ...more) =>
      carillon(["import", "celery", "--app", app, "--python", PYTHON, ...more], { cwd, env }).ended,
  };
}

function schedulesIn(text) {
  return Object.fromEntries(new SourceDocument(text).value.schedules.map((schedule) => [schedule.code, schedule]));
}

/** Fills a real scheduler's store, imports it, and then asks that scheduler what it does. */
async function importAndAsk(app, scheduler, { variables, stored = () => {} } = {}) {
  const { cwd, env, contents, imports } = project({}, variables);
  const beat = launch(PYTHON, ["-B", "-m", "real_beat", app, scheduler, START], { cwd, env });
  await beat.says(/filled/);
  const before = [contents(), await stored()];
  const { status, stdout, stderr } = await imports(app);
  expect([contents(), await stored()], "the import only reads").toEqual(before);
  beat.signal("SIGUSR1");
  const [answer] = await beat.says(/^\{.*\}$/m);
  const leftOut = [...stderr.matchAll(/^Left out: (.*?): (.*)/gm)].map(([, name, cause]) => [name, cause]);
  return { cwd, status, stdout, schedules: schedulesIn(stdout), leftOut, real: JSON.parse(answer) };
}

function runsOf({ paused, ...schedule }) {
  return paused ? [] : nextRuns(schedule, { after: START, count: 20 }).map((run) => run.toISOString());
}

function expectAsBeat({ schedules, real }, codes) {
  for (const code of codes) {
    const { task, queue, priority = 0, args = [], kwargs } = schedules[code].run;
    const { body, ...message } = real[code].message;
    expect(runsOf(schedules[code]), code).toEqual(real[code].runs);
    expect({ task, queue, priority }, code).toEqual(message);
    expect([args, kwargs], code).toStrictEqual(parseJson(body).slice(0, 2));
  }
}

/** The entries that do not have 20 runs, with the number that they have. */
function shortOnes({ schedules, real }) {
  const counts = Object.keys(schedules).map((code) => [code, real[code].runs.length]);
  return Object.fromEntries(counts.filter(([, count]) => count !== 20));
}

test("beat_schedule has Celery's own runs, queues and values, and apply takes the file", async () => {
  const imported = await importAndAsk("plain_app", "celery.beat:PersistentScheduler");
  const { cwd, status, stdout, schedules, leftOut, real } = imported;
  const codes = Object.keys(schedules);
  expect(codes).toEqual(expect.arrayContaining(["after configure", "work('finalized')"]));
  expect(codes).toHaveLength(16);
  expectAsBeat(
    imported,
    codes.filter((code) => code !== "hourly through the fold"),
  );
  expect(shortOnes(imported)).toEqual({});

  // Here Celery is wrong. When the clocks go back, an entry for every hour is silent for two, as 02:15 comes twice.
  const hourly = runsOf(schedules["hourly through the fold"]);
  const repeated = "2063-10-28T01:15:00.000Z";
  expect(hourly).toContain(repeated);
  expect(real["hourly through the fold"].runs.slice(0, 19)).toEqual(hourly.filter((run) => run !== repeated));

  expect(schedules["friday 13th"].run.ignore_result).toBe(true);
  expect(schedules.seconds.run.expires).toBe("1m");
  expect(leftOut).toEqual([
    ["custom", "Its schedule is a plain_app.weekdays_only, whose times only its own code can tell."],
    ["lazy", expect.stringMatching(/^kwargs: holds a BeatLazyFunc/)],
    ["not JSON", expect.stringMatching(/^args: cannot be written as JSON: .* set /)],
  ]);
  expect(status).toBe(1);

  writeFileSync(join(cwd, "beat.yml"), stdout);
  const applied = await carillon(["apply", "beat.yml", "--broker", (await startRedis()).url], { cwd }).ended;
  expect(applied).toMatchObject({ status: 0, stdout: expect.stringMatching(/^16 created\.$/m) });
});

test("RedBeat's entries have RedBeat's own runs", async () => {
  const { redis, port } = await startRedis([], { password: PASSWORD });
  const imported = await importAndAsk("redbeat_app", "redbeat:RedBeatScheduler", {
    variables: { REDBEAT_URL: `redis://:${PASSWORD}@127.0.0.1:${port}` },
    stored: async () => /rdb_changes_since_last_save:\d+/.exec(await redis.info("persistence"))[0],
  });
  const { stdout, schedules, leftOut } = imported;
  expect(Object.keys(schedules)).toHaveLength(9);
  expectAsBeat(imported, Object.keys(schedules));
  expect(shortOnes(imported)).toEqual({ disabled: 0, "three times": 3, until: 5 });
  expect(leftOut).toEqual([["easter", expect.stringContaining("Easter")]]);
  expect(stdout).toMatch(/# RedBeat runs it in UTC-04:00 all year.*\n {2}- code: fortnightly\n/);
  expect(stdout.match(/(?<=# Would never run again: ).*?(?=:)/g)).toEqual(["once declared", "run out"]);
  expect(stdout).not.toContain(PASSWORD);
});

test("django-celery-beat's entries have its own runs", async () => {
  const imported = await importAndAsk("django_app", "django_celery_beat.schedulers:DatabaseScheduler");
  const { stdout, schedules, leftOut } = imported;
  expect(Object.keys(schedules)).toHaveLength(12);
  expectAsBeat(imported, Object.keys(schedules));
  expect(shortOnes(imported)).toEqual({ clocked: 1, disabled: 0, expires: 3, "one-off": 1 });
  expect(schedules.declared.timezone).toBe("Australia/Sydney");
  expect(schedules["has run"].run.headers).toEqual({ team: "a", periodic_task_name: "has run" });
  expect(leftOut).toEqual([
    ["broken", expect.stringMatching(/^args: is not JSON/)],
    ["solar", expect.stringContaining("solar")],
  ]);
  expect(stdout).toContain("# Would never run again: done: it is a one-off that has run.");
});

const APP = 'from celery import Celery\nfrom celery.schedules import crontab\napp = Celery(broker="memory://")\n';

test("the commands on the page for Celery beat turn an app's entry into a schedule", async () => {
  const w = await world({ lead: false, protocol: "celery" });
  const { cwd } = project({
    "shop.py": `${APP}app.add_periodic_task(crontab(30, 7), app.signature("bill", [3]), name="bills")`,
  });
  symlinkSync(CLI, join(cwd, "carillon"));
  const env = { BROKER: w.url, PATH: [cwd, dirname(PYTHON), process.env.PATH].join(delimiter) };
  await succeed("sh", ["-ec", blocksOf("docs/celery.md", "sh")[0]], { cwd, env });
  expect(await w.app.get("bills")).toMatchObject({ cron: "30 7 * * *", run: { task: "bill", args: [3] } });
});

test("an app without a zone runs in UTC or the machine's, and its deadline and options are kept", async () => {
  const entries = `${APP}app.conf.beat_cron_starting_deadline = 300
app.conf.beat_schedule = {"a": {"task": "t", "schedule": crontab(0, 6), "options": {"countdown": 1.5}}}`;
  const files = { "utc.py": entries, "local.py": `${entries}\napp.conf.enable_utc = False` };
  const { imports } = project(files, { TZ: "Asia/Tokyo" });
  const [utc, local] = await Promise.all([imports("utc", "--json"), imports("local:app")]);
  const run = { task: "t", kwargs: {}, queue: "celery", delay: "1s500ms" };
  expect(JSON.parse(utc.stdout).schedules).toEqual([
    { code: "a", cron: "0 6 * * *", timezone: "UTC", missed: "skip", grace: "5m", run },
  ]);
  expect(schedulesIn(local.stdout).a.timezone).toBe("Asia/Tokyo");
  expect([utc.status, local.status]).toEqual([0, 0]);
});

test("what cannot be read is named, and no password is", async () => {
  const { port } = await startRedis([], { password: "another" });
  const url = `redis://:${PASSWORD}@127.0.0.1:${port}`;
  const files = {
    "raises.py": `print("${url}")\nraise OSError("no answer from ${url}")`,
    "leaks.py": `${APP}app.conf.result_backend = "${url}"
app.add_periodic_task(60, app.signature("backup", ["${url}"]))
app.add_periodic_task(60, app.signature("login", kwargs={"word": "${PASSWORD}"}))
app.conf.redis_password = "correcthorsebattery"
app.add_periodic_task(60, app.signature("shell", ["redis-cli -a correcthorsebattery ping"]))
app.conf.beat_schedule["no name"] = {"task": app, "schedule": 60}
@app.on_after_finalize.connect
def add(**_):
    raise KeyError("${PASSWORD}")`,
  };
  const { imports } = project(files, { REDBEAT_URL: url });
  const results = await Promise.all(["absent", "raises", "redbeat_app", "leaks"].map((app) => imports(app)));
  expect(JSON.stringify(results)).not.toContain(PASSWORD);
  const [absent, raises, refused, leaks] = results;
  expect(absent).toMatchObject({ status: 2, stdout: "" });
  expect(absent.stderr).toContain('--app: Python finds no module "absent"');
  expect(raises.stderr).toContain(`OSError: no answer from redis://:***@127.0.0.1:${port} (raises.py, line 2)`);
  expect(refused).toMatchObject({ status: 1, stdout: "" });
  expect(refused.stderr).toContain("RedBeat's Redis cannot be read: AuthenticationError");
  expect(leaks.stderr.match(/holds a password/g)).toHaveLength(3);
  expect(leaks.stderr).toContain("Left out: no name: ");
  expect(leaks.stdout + leaks.stderr).not.toContain("correcthorse");
  expect(leaks.stderr).toContain(
    "Left out: what a handler of app.on_after_finalize adds: The handler failed: KeyError",
  );
  expect(leaks.status).toBe(1);
});

test("a Python without Celery is named", async () => {
  const { cwd, imports } = project();
  // With -S, Python does not look among its installed packages.
  writeFileSync(join(cwd, "bare"), `#!/bin/sh\nexec "${PYTHON}" -S "$@"`, { mode: 0o755 });
  const { status, stderr } = await imports("plain_app", "--python", "./bare");
  expect(stderr).toMatch(/^error: --python: .* cannot import Celery \(No module named 'celery'\); activate/);
  expect(status).toBe(2);
});
