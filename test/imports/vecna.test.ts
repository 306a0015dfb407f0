import { describe, expect, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { CHAIN, CHORD, DEFINITIONS, GROUP, vecnaWorld } from "../support/vecna-world.js";
import { collect } from "../support/wait.js";
import { add, keys, multiply, QUEUE } from "../support/world.js";

describe("import vecna", () => {
  test("gives four schedules with Vecna's own next runs, and leaves nothing that would fire them twice", async () => {
    const w = await vecnaWorld();
    const before = await w.redis.dbsize();
    const dry = await w.import("--dry-run");
    expect([await w.redis.dbsize(), await w.redis.hlen("")]).toEqual([before, 4]);
    expect(await w.import()).toEqual(dry);
    const pair = [add(1, 1), add(5, 5)];
    expect((await collect(w.app.list())).sort((a, b) => (a.code < b.code ? -1 : 1))).toEqual([
      {
        code: CHORD,
        cron: "CRON_TZ=Asia/Shanghai 30 4 1 * *",
        timezone: "Asia/Shanghai",
        next: new Date("2026-12-31T20:30Z"),
        run: chord(pair, task("multiply")),
      },
      { code: GROUP, cron: "@every 90m", timezone: "UTC", next: new Date("2026-12-21T05:07:37Z"), run: group(pair) },
      { code: "nightly", cron: "0 6 * * ?", timezone: "UTC", next: new Date("2026-12-21T06:00Z"), run: add(2, 3) },
      {
        code: CHAIN,
        cron: "*/30 * * * *",
        timezone: "UTC",
        next: new Date("2026-12-21T04:00Z"),
        run: chain(add(1, 1), multiply(4)),
      },
    ]);
    const oneOff = "task_DMzLvNA7omcq0eTbSg0TC";
    expect([(await w.parked()).map(({ ID }) => ID), await w.redis.hkeys("delayed_tasks_cache")]).toEqual([
      [oneOff],
      [oneOff],
    ]);
    expect([await w.redis.exists(""), await w.redis.keys("vecna_lock_*"), await w.import()]).toEqual([
      0,
      [],
      { status: 0, items: [] },
    ]);
  });

  test("repeated after a producer has registered a task again, it removes only Vecna's copy", async () => {
    const w = await vecnaWorld();
    const { text } = (await w.parked()).find(({ Code }) => Code === "nightly");
    await w.import();
    const stored = await w.redis.hgetall(keys.schedules);
    await w.redis.multi().hset("", "nightly", DEFINITIONS.nightly).zadd("delayed_tasks", 1, text).exec();
    expect((await w.import()).items).toMatchObject([{ code: "nightly", outcome: "present" }]);
    expect([await w.redis.hgetall(keys.schedules), (await w.parked()).length]).toEqual([stored, 1]);
  });

  test("an occurrence that was due before Carillon had the schedule still goes out, and another queue is refused", async () => {
    const w = await vecnaWorld();
    const { text, ETA } = (await w.parked()).find(({ Code }) => Code === "nightly");
    const overdue = text.replace(ETA, "2020-01-01T06:00:00Z");
    await w.redis.multi().zrem("delayed_tasks", text).zadd("delayed_tasks", 1, overdue).exec();
    await w.app.schedule({ code: "nightly", cron: "0 6 * * ?", run: add(2, 3) });
    const elsewhere = await carillon(["import", "vecna", "--broker", w.url], { env: { DEFAULT_QUEUE: "other" } }).ended;
    expect([elsewhere.status, await w.redis.hlen("")]).toEqual([1, 4]);
    await w.import();
    expect(await w.redis.lrange(QUEUE, 0, -1)).toEqual([overdue]);
  });

  test("a group that has half gone is completed, and a task that is under way begins with its next occurrence", async () => {
    const w = await vecnaWorld();
    const parked = await w.parked();
    const [gone, left] = parked.filter(({ Code }) => Code === GROUP);
    const eta = new Date(Math.floor((await w.now()) / 1000) * 1000);
    const due = left.text.replace(left.ETA, eta.toISOString().replace(".000", ""));
    await w.redis.zrem("delayed_tasks", gone.text, left.text, parked.find(({ Code }) => Code === "nightly").text);
    await w.redis.zadd("delayed_tasks", 1, due);
    expect((await w.import()).status).toBe(0);
    expect([await w.redis.lrange(QUEUE, 0, -1), (await w.app.get(GROUP)).next - eta]).toEqual([[due], 90 * 60_000]);
    expect(Number((await w.app.get("nightly")).next)).toBeGreaterThan(Number(eta));
  });

  test("what it cannot take over safely stays with Vecna, and the rest goes on", async () => {
    const w = await vecnaWorld();
    await w.app.schedule({ code: CHAIN, every: "1h", run: task("another") });
    await w.redis.hset("", "broken", "{");
    const { status, items } = await w.import("--timezone", "Europe/Berlin");
    expect([status, items.map(({ outcome }) => outcome)]).toEqual([
      1,
      ["refused", "imported", "imported", "refused", "refused"],
    ]);
    expect([items[3].reason, items[4].reason]).toEqual([
      expect.stringContaining("--timezone"),
      expect.stringContaining("another schedule"),
    ]);
    expect([await w.redis.hlen(""), (await w.parked()).length]).toEqual([3, 3]);
  });
});
