import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv/dist/2020.js";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { CLI, carillon, launch, ROOT } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { collect, range, until } from "../support/wait.js";
import { add, keys, world } from "../support/world.js";

const entry = (code, n = 1) => `  - { code: ${code}, every: 1h, run: { task: add, args: [${n}] } }\n`;
const file = (...entries) => `schedules:\n${entries.join("")}`;

async function withFiles() {
  const [w, cwd] = [await world({ lead: false }), temporaryFolder()];
  const write = (name, text) => {
    writeFileSync(join(cwd, "draft"), text);
    renameSync(join(cwd, "draft"), join(cwd, name));
  };
  return {
    ...w,
    cwd,
    write,
    codes: async () => (await collect(w.app.list())).map(({ code }) => code).sort(),
    serve: (...args) => carillon(["serve", "--broker", w.url, ...args], { cwd }),
    apply(name, text, ...flags) {
      write(name, text);
      return carillon(["apply", name, "--broker", w.url, ...flags], { cwd }).ended;
    },
  };
}

describe("apply", () => {
  test("reports every fault with its file, line and field, and writes nothing", async () => {
    const w = await withFiles();
    const { status, stderr } = await w.apply(
      "a.yml",
      file(
        entry("a"),
        "  - code: b\n    at: 01/02/2027\n    overlap: never\n    run: { task: x, retrys: 1 }\n",
        entry("a"),
      ),
    );
    expect(
      stderr
        .trim()
        .split("\n")
        .map((line) => line.split(": ").slice(1, 3).join(" "))
        .sort(),
    ).toEqual([
      "a.yml:4 schedules[1].at",
      "a.yml:5 schedules[1].overlap",
      "a.yml:6 schedules[1].run.retrys",
      "a.yml:7 schedules[2].code",
    ]);
    expect([status, await w.redis.dbsize()]).toEqual([2, 0]);
  });

  test("prunes only what that file declared, and only when asked", async () => {
    const w = await withFiles();
    await w.app.schedule({ code: "by-hand", every: "1h", run: add(1) });
    await w.apply("other.json", JSON.stringify(parse(file(entry("other")))));
    await w.apply("a.yml", file(entry("a"), entry("b")));
    expect((await w.apply("a.yml", file(entry("a", 2)))).stdout).toBe(
      "~ a\n    run.args[0]: 1 → 2\n! b has left the file and still runs; --prune cancels it\n1 changed, 1 undeclared.\n",
    );
    expect((await w.apply("a.yml", file(entry("a", 2)), "--prune", "--dry-run")).stdout).toMatch(/^- b\n/);
    expect(await w.codes()).toEqual(["a", "b", "by-hand", "other"]);
    await w.apply("a.yml", file(entry("a", 2)), "--prune");
    expect(await w.codes()).toEqual(["a", "by-hand", "other"]);
    await w.app.cancel("a");
    expect((await w.apply("a.yml", file(entry("a", 2), entry("b")))).stdout).toContain("1 ended, 1 created.");
  });

  test("an empty or truncated file prunes nothing unless forced", async () => {
    const w = await withFiles();
    const entries = range(30).map((n) => entry(`s${n}`));
    await w.apply("a.yml", file(...entries));
    for (const text of [
      "",
      "schedules:\n",
      "schedules: []",
      file(...entries.slice(0, 5)),
      file(...entries).slice(0, 200),
    ]) {
      expect([(await w.apply("a.yml", text, "--prune")).status, (await w.codes()).length]).toEqual([2, 30]);
    }
    await w.apply("a.yml", "schedules: []", "--prune", "--force");
    expect([await w.codes(), await w.redis.exists(keys.declared)]).toEqual([[], 0]);
  });

  test("10,000 schedules applied twice change nothing the second time, and the bar shows on a terminal only", async () => {
    const w = await withFiles();
    const text = file(...range(10_000).map((n) => entry(`s${n}`, n)));
    expect(await w.apply("a.yml", text)).toMatchObject({
      stderr: "",
      stdout: expect.stringMatching(/10000 created\.\n$/),
    });
    const writes = async () => /rdb_changes_since_last_save:\d+/.exec(await w.redis.info("persistence"))[0];
    const before = await writes();
    // Redis is made to keep it waiting, so that the work is long on any machine.
    const program = `Object.assign(process.stderr, { isTTY: true }); await import(${JSON.stringify(CLI)})`;
    const second = launch(
      process.execPath,
      ["--input-type=module", "-e", program, "apply", "a.yml", "--broker", w.url],
      { cwd: w.cwd },
    );
    await until(async () => (await w.redis.client("PAUSE", 100)) && second.stderr.includes("Applying ["));
    expect([(await second.ended).stdout, await writes()]).toEqual(["10000 unchanged.\n", before]);
  });
});

test("the JSON Schema takes the shipped file and refuses a slip", () => {
  const validate = new Ajv({ strict: false }).compile(
    JSON.parse(readFileSync(`${ROOT}dist/schedules.schema.json`, "utf8")),
  );
  const { schedules } = parse(readFileSync(`${ROOT}config.yml`, "utf8"));
  expect(
    validate({ schedules: [...schedules, { pause_after_failures: 1, run: { task: "a", on_error: [{ task: "b" }] } }] }),
  ).toBe(true);
  for (const slip of [
    { overlap: "never" },
    { every: 90 },
    { cronn: "" },
    { run: { chain: [{ task: 1 }] } },
    { run: undefined },
  ]) {
    expect(validate({ schedules: [{ run: { task: "a" }, ...slip }] }), JSON.stringify(slip)).toBe(false);
  }
});

describe("reloading", () => {
  test.each(["the setting", "SIGHUP"])(
    "by %s: a cancelled schedule stays so, and a broken file changes nothing",
    async (way) => {
      const w = await withFiles();
      const head = way === "SIGHUP" ? "" : "reload: true\n";
      w.write("config.yml", head + file(entry("canceled"), entry("leaves"), entry("stays")));
      const serve = w.serve();
      await serve.says(/leading/);
      await w.app.cancel("canceled");
      const reload = async (text, said) => {
        const from = serve.stdout.length;
        w.write("config.yml", head + text);
        if (way === "SIGHUP") serve.signal("SIGHUP");
        await until(() => said.test(serve.stdout.slice(from)));
      };
      await reload(file(entry("canceled"), entry("stays", 2), entry("new")), /reloaded/);
      expect([await w.codes(), (await w.app.get("stays")).run]).toEqual([["new", "stays"], add(2)]);
      for (const broken of [file(entry("stays", 3), "  - cron: */5 * * * *"), ""])
        await reload(broken, /the last good one stays in force/);
      expect([await w.codes(), (await w.app.get("stays")).run]).toEqual([["new", "stays"], add(2)]);
      await serve.stop();
      w.write("config.yml", file(entry("canceled")));
      await w.serve().says(/leading/);
      expect(await w.codes()).not.toContain("canceled");
    },
  );

  test("replicas that take turns with an old and a new file neither lose nor double an occurrence", async () => {
    const w = await world({ lead: false });
    const version = (n) => [
      { code: "x", cron: n % 2 ? "* * * * * *" : "0-59 * * * * *", run: add(n % 2) },
      { code: "y", every: 20, run: { ...add(n % 2), queue: "y" } },
    ];
    let previous;
    for (let n = 0; (await w.redis.llen("vecna_tasks")) < 3; n++) {
      const replica = await w.connect({ schedules: version(n) });
      await replica.scheduler().start();
      await previous?.close();
      await w.caughtUp();
      previous = replica;
    }
    for (const [queue, interval] of [
      ["vecna_tasks", 1000],
      ["y", 20],
    ]) {
      const sent = (await w.queued(queue)).map(({ Headers }) => Date.parse(Headers.carillon_scheduled_at));
      expect(sent).toEqual(sent.map((_, index) => sent[0] + index * interval));
    }
  });
});
