import { expect, test } from "vitest";
import { chain, chord, task } from "../../src/index.js";
import { TestApp } from "../../src/testing/index.js";
import { collect } from "../support/wait.js";
import { add, arithmetic, multiply } from "../support/world.js";

test("it shows what was scheduled, and refuses what a Carillon would", async () => {
  const app = new TestApp({ now: "2027-01-01T00:00:00Z", timezone: "Europe/Berlin" });
  await app.schedule({ code: "user:1:digest", cron: "0 6 * * *", run: task("mail", [1]) });
  await app.send(task("remind"), { code: "user:2:reminder", in: "2d" });
  expect(await collect(app.list({ prefix: "user:1:" }))).toEqual([
    {
      code: "user:1:digest",
      cron: "0 6 * * *",
      timezone: "Europe/Berlin",
      run: task("mail", [1]),
      next: new Date("2027-01-01T05:00:00Z"),
    },
  ]);
  await expect(app.send(task("a", [{}]))).rejects.toMatchObject({ code: "INVALID_INPUT" });
  await expect(app.advance("1d")).rejects.toThrow('"mail" is due, and has no handler');
});

test("it runs workflows with their handlers, through delays and retries, on its own clock", async () => {
  const flaky = ([value], { attempt, resources }) => (attempt < 3 ? arithmetic.fail([]) : value + resources.bonus);
  const app = new TestApp({ now: "2027-01-01", tasks: { ...arithmetic, flaky }, resources: { bonus: 1 } });
  const retried = task("flaky", [], { delay: "1h", retries: 2, backoff: { type: "linear", delay: "1d" } });
  const { code } = await app.send(chain(chord([add(1, 1), add(5, 5)], multiply()), retried), { in: "7d" });
  expect([await app.result(code), app.now]).toEqual([21, new Date("2027-01-11T01:00:00Z")]);
  await expect(app.result((await app.send(task("fail", ["no"]))).code)).rejects.toMatchObject({
    code: "RUN_FAILED",
    message: "no",
  });
});

test("advance runs each occurrence in turn, until a handler cancels the schedule", async () => {
  const seen = [];
  const tick = async (_, { scheduledAt, code }) =>
    seen.push(scheduledAt.toISOString().slice(0, 10)) < 3 || (await app.cancel(code)).running;
  const app = new TestApp({ now: "2027-01-15", protocol: "celery", tasks: { tick } });
  await app.schedule({ code: "x", cron: "0 0 L * *", run: task("tick") });
  await app.advance("52w");
  expect(seen).toEqual(["2027-01-31", "2027-02-28", "2027-03-31"]);
  expect((await app.runs("x")).map(({ state }) => state)).toEqual(["CANCELED", "SUCCESS", "SUCCESS"]);
});
