// What an operator does after a night of failures, in Chromium; and whether every page can be used by everybody.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { createRequire } from "node:module";
import { expect, onTestFinished, test } from "vitest";
import { chord, task } from "../../src/index.js";
import { startService } from "../support/service.js";
import { collect, range, until } from "../support/wait.js";
import { add, arithmetic, multiply, QUEUE } from "../support/world.js";
import { dashboard, useBrowser } from "./browser.js";

useBrowser();

const YEARLY = "0 0 1 1 *";
const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");

test("an alert leads to 130 failures, one action retries them, and a cancel shows who made it", async () => {
  const [charged, bank] = [[], { isDown: true }];
  const charge = ([user]) =>
    bank.isDown ? Promise.reject(new Error(`the bank refused card ${user}`)) : charged.push(user);
  const slack = await startService((_, response) => response.end("ok"));
  const tokens = [{ name: "night desk", token: "desk-key", prefix: "pay:" }];
  const settings = { alerts: [{ on: ["failure"], url: slack.origin }], http: { tokens } };
  const { app, page, visit, follow, field, button, answer, sees } = await dashboard({
    settings,
    tasks: { ...arithmetic, charge },
    refusals: [401, 404],
  });
  await app.schedule({ code: "pay:monthly", cron: YEARLY, run: add(1) });
  await app.scheduleMany(range(130).map((user) => ({ code: `pay:${user}`, run: task("charge", [user]) })));
  await until(async () => (await collect(app.findRuns({ state: "FAILURE" }))).length === 130);
  await app.result((await app.send(task("fail"), { code: "other:1" })).code).catch(() => {});
  bank.isDown = false;

  const { body } = await until(() => slack.calls[0]);
  await page.goto(/http\S+$/.exec(body.text)[0]);
  await field("Access token").fill("desk-key");
  await answer("Sign in");
  await sees("130 failed runs");
  await sees("the bank refused card …");
  await button("Retry all").click();
  await answer("Retry 130 runs");
  await sees("Retried 130 runs.", "#toasts");
  await sees("No run matches");
  await until(() => charged.length >= 130);
  expect(charged.toSorted((one, other) => one - other)).toEqual(range(130));

  await follow("Schedules");
  await follow("pay:monthly");
  await button("Cancel schedule").click();
  await answer("Cancel schedule");
  await sees("No schedules yet");
  await follow("Changes");
  await page.getByRole("row", { name: /^pay:monthly cancel night desk/ }).waitFor();
  await page
    .getByRole("row", { name: /retryRuns night desk/ })
    .getByText("130 changes")
    .waitFor();
  await visit("schedules/pay%3Amonthly");
  await sees("Cancelled");
  await sees("night desk", "[aria-label=Changes]");
  await until(() => slack.calls.reduce((sum, call) => sum + call.body.count, 0) === 131);
  expect(slack.calls.length).toBeLessThan(4);
});

test("runs are filtered through the address, a running one-off shows as such, and a schedule is backfilled", async () => {
  const { app, page, visit, follow, field, button, answer, sees } = await dashboard({ refusals: [400, 404] });
  await app.schedule({ code: "daily", cron: "0 6 * * *", paused: true, run: add(1) });
  await app.schedule({ code: "yearly", cron: YEARLY, run: task("fail", ["no route"]) });
  await app.trigger("yearly");
  await app.send(task("add", [1], { queue: "unserved" }), { code: "import" });
  await visit("schedules");
  await sees("import", '[aria-label="Running now"]');
  await field("Failing").check();
  await until(async () => (await page.locator("tbody .name").allTextContents()).join() === "yearly");
  await field("Paused").check();
  await follow("daily");
  await button("Backfill").click();
  await field("From").fill("2020-01-03T00:00");
  await field("To").fill("2020-01-01T00:00");
  await answer("Backfill");
  await sees("is earlier than from", "dialog");
  await field("To").fill("2020-01-06T00:00");
  await answer("Backfill");
  await sees("Backfilling 3 occurrences.", "#toasts");
  await visit("schedules/import");
  await sees("Running", ".heading");

  await follow("Runs");
  await field("Task").fill("add");
  await field("State").selectOption("SUCCESS");
  const listed = () => page.locator('[aria-label="Newest first"] .name').allTextContents();
  await until(async () => (await listed()).join() === "daily,daily,daily");
  expect(Object.fromEntries(new URLSearchParams(page.url().split("?")[1]))).toEqual({ state: "SUCCESS", task: "add" });
  await page.reload();
  expect(await field("Task").inputValue()).toBe("add");
  await app.send(add(2), { code: "fresh" });
  await until(async () => (await listed())[0] === "fresh");
  await visit("runs?from=never");
  await sees("This filter cannot be used");
});

test("an edit warns that it restarts a countdown, and offers the time that keeps it", async () => {
  const { app, visit, field, button, sees } = await dashboard();
  const { next } = await app.send(add(1), { code: "later", in: "3h" });
  await visit("schedules/later/edit");
  await sees("Saving any change restarts the countdown");
  await field("Once at").check();
  await field("Task").fill("multiply");
  await button("Save changes").click();
  await sees("Saved.", "#toasts");
  expect(await app.get("later")).toMatchObject({ next, run: { task: "multiply" } });
});

test("the dashboard works under a proxy's path, without the last slash too", async () => {
  const { origin, newPage } = await dashboard();
  const proxy = createServer(({ url, method, headers }, response) => {
    if (!/^\/ops\/carillon\b/.test(url)) return response.writeHead(404).end();
    request(origin + url.replace(/^\/ops\/carillon\/?/, "/"), { method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    )
      .on("error", () => response.destroy())
      .end();
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const page = await newPage();
  onTestFinished(() => page.close().then(() => proxy.close().closeAllConnections()));
  await page.goto(`http://127.0.0.1:${proxy.address().port}/ops/carillon#/runs`);
  await page.getByText("No runs yet").waitFor();
  expect(await page.locator("#bar").evaluate((bar) => getComputedStyle(bar).display)).toBe("flex");
});

test("axe finds nothing on any page, wide and light or narrow and dark, and no page scrolls sideways", async () => {
  const { app, redis, page, visit, button, sees } = await dashboard({ refusals: [404] });
  const run = chord(
    [add(1, 1), task("fail", ["card 7 was declined"], { retries: 1, backoff: { type: "fixed", delay: 1 } })],
    multiply(),
  );
  await app.schedule({ code: "billing:monthly", cron: YEARLY, overlap: "skip", run });
  await app.schedule({ code: "reports:daily", cron: "0 6 * * *", paused: true, run: add(1) });
  await app.send(add(1), { code: "reminder:ada", in: "3h" });
  await app.send(task("add", [1], { queue: "imports" }), { code: "import:a-rather-long-name-of-a-customer:2026" });
  await app.send(task("fail", ["connect ECONNREFUSED 10.0.0.7:5432"]), { code: "sync:7" });
  const { runId } = await app.trigger("billing:monthly");
  await app.result("billing:monthly", { runId }).catch(() => {});
  await redis.rpush(QUEUE, "not a message");
  await until(async () => (await app.deadLetters().list()).length > 0);
  await app.pauseQueue("imports", { note: "moving the database" });

  const views = {
    overview: ["", "Coming up"],
    schedules: ["schedules", "Running now"],
    schedule: ["schedules/billing:monthly", "Changes"],
    backfill: ["schedules/reports:daily", "Details", "Backfill"],
    edit: ["schedules/reminder:ada/edit", "Times in"],
    run: [`schedules/billing:monthly/runs/${runId}`, "Earlier attempts"],
    create: ["new", "Times in"],
    runs: ["runs", "Failures by error"],
    queues: ["queues", "Node workers"],
    retry: ["runs?state=FAILURE", "Failures by error", "Retry all"],
    queue: [`queues/${QUEUE}`, "Unreadable message"],
    changes: ["changes", "pauseQueue"],
    missing: ["nowhere", "There is no such page"],
    "no-schedule": ["schedules/none", "There is no such schedule"],
  };
  const found = [];
  for (const [name, [route, text, press]] of Object.entries(views)) {
    await visit(route);
    await sees(text);
    if (press)
      await button(press)
        .click()
        .then(() => page.getByRole("dialog").waitFor());
    await page.evaluate(`globalThis.axe || (() => { ${AXE} })(); 0`);
    for (const [colorScheme, width] of [
      ["light", 1280],
      ["dark", 360],
    ]) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 800 });
      // Set SCREENSHOTS to a folder to look at the pages yourself.
      if (process.env.SCREENSHOTS)
        await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`, fullPage: true });
      const { violations } = await page.evaluate("axe.run()");
      found.push(
        ...violations.map(
          ({ id, nodes }) => `${name} ${colorScheme}: ${id} at ${nodes.map(({ html }) => html.slice(0, 90))}`,
        ),
      );
      if ((await page.evaluate("document.documentElement.scrollWidth")) > width)
        found.push(`${name} is wider than ${width}`);
    }
  }
  expect(found).toEqual([]);
});
