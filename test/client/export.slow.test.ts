import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { collect, until } from "../support/wait.js";
import { add, arithmetic, keys, valuesOf, world } from "../support/world.js";

const env = { CARILLON_NAMESPACE: "new", CARILLON_SHARDS: "4" };

/** Exports, and gives the export's exit status and a way to apply it in the new namespace. */
async function exportFrom({ url }) {
  const cwd = temporaryFolder();
  const { status, stdout } = await carillon(["export", "--broker", url]).ended;
  writeFileSync(join(cwd, "all.json"), stdout);
  const apply = (more) => carillon(["apply", "all.json", "--broker", url], { cwd, env: { ...env, ...more } }).ended;
  const edit = (change) => writeFileSync(join(cwd, "all.json"), change(readFileSync(join(cwd, "all.json"), "utf8")));
  return { status, apply, edit };
}

test("applied with another number of shards, every schedule is as it was, and a second time changes nothing", async () => {
  const w = await world({ lead: false });
  const backoff = { type: "linear", delay: "90s", jitter: 0.5 };
  const run = task("a", [185135722552891243n, { type: "float64", value: 2 }], { retries: 2, backoff, timeout: 500 });
  await w.app.scheduleMany([
    { code: "007", cron: "0 6 29 2 *", timezone: "Europe/Berlin", jitter: "1m", overlap: "skip", run },
    { code: "grid", every: "7h", limit: 3, run: add(1) },
    { code: "once", in: "2d", run: add(2) },
    { code: "paused", every: "1h", run: add(3) },
  ]);
  await w.app.pause("paused", { note: "why" });
  const file = await exportFrom(w);
  expect((await file.apply()).stdout).toContain("4 created");
  const copy = await w.connect({ namespace: "new" });
  for (const schedule of await collect(w.app.list())) expect(await copy.get(schedule.code)).toEqual(schedule);
  await copy.cancel("once");
  expect((await file.apply()).stdout).toMatch(/3 unchanged, 1 ended|1 ended, 3 unchanged/);

  file.edit((text) => text.split("\n").slice(0, 3).join("\n"));
  expect((await file.apply()).status).toBe(2);
});

test("an occurrence that is due, a trigger and a run that waits are sent after the move, and a limit counts on", async () => {
  const w = await world();
  await w.app.schedule({ code: "waits", every: 20, limit: 2, overlap: "queue", run: add(1) });
  await until(async () => (await w.redis.zscore(keys.due, "waits")) === "inf");
  await w.scheduler.stop();
  await w.app.scheduleMany([2, 3].map((n) => ({ code: `daily${n}`, every: "1d", run: add(n) })));
  await w.rewind("daily2", (await w.now()) - 1000);
  await w.app.trigger("daily3");
  expect((await (await exportFrom(w)).apply()).status).toBe(0);
  const copy = await w.connect({ namespace: "new" });
  await copy.scheduler().start();
  await w.depth(4);
  expect((await w.queued()).flatMap(valuesOf).sort()).toEqual([1, 1, 2, 3]);
  expect(await copy.get("waits")).toBeUndefined();
});

test("what a config file declares stays ended, cancelled and on its grid", async () => {
  const w = await world({ lead: false, tasks: arithmetic });
  const schedules = [
    { code: "once", at: "2020-01-01", run: add(1) },
    { code: "canceled", every: "1h", run: add(2) },
    { code: "canceled later", cron: "0 6 29 2 *", run: add(2) },
    { code: "grid", every: "1h", limit: 3, run: add(3) },
  ];
  const old = await w.connect({ schedules, timezone: "Asia/Tokyo" });
  await old.scheduler().start();
  await old.result("once");
  await old.cancel("canceled");
  await old.close();
  await (await exportFrom(w)).apply();
  const copy = await w.connect({ schedules, timezone: "Asia/Tokyo", namespace: "new" });
  await copy.cancel("canceled later");
  await copy.scheduler().start();
  expect(await collect(copy.list())).toEqual([await w.app.get("grid")]);
  expect(await copy.runs("once")).toEqual([]);
});

test("a damaged schedule makes it fail, and the others are in the file", async () => {
  const w = await world({ lead: false });
  await w.app.scheduleMany(["sound", "damaged"].map((code) => ({ code, every: "1d", run: add(1) })));
  await w.redis.hset(keys.schedules, "damaged", "junk");
  const file = await exportFrom(w);
  expect([file.status, (await file.apply()).stdout]).toEqual([1, expect.stringContaining("1 created")]);
});

test("numbers that JSON lacks come through", async () => {
  const w = await world({ lead: false });
  const args = [Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, "NaN", ".inf"];
  await (await w.connect({ protocol: "celery" })).schedule({ code: "odd", every: "1d", run: task("a", args) });
  await (await exportFrom(w)).apply({ CARILLON_PROTOCOL: "celery" });
  expect((await (await w.connect({ namespace: "new" })).get("odd")).run.args).toEqual(args);
});
