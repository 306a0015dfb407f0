// Drives the built dashboard in Chromium.
import { expect, test } from "vitest";
import { chain, chord, group, task } from "../../src/index.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, multiply, QUEUE } from "../support/world.js";
import { dashboard, useBrowser } from "./browser.js";

useBrowser();

const YEARLY = "0 0 1 1 *";

test("a schedule is created, fires live, and is paused and cancelled", async () => {
  const { app, page, visit, follow, field, button, answer, sees } = await dashboard({ refusals: [400, 404] });
  const code = "отчёт/日次 50% #1?";
  await visit("schedules");
  await follow("Create the first one");
  await field("Code").fill(code);
  await field("Cron spec").fill("61 * * * *");
  await sees("61", "#field-cron-problem");
  await field("Cron spec").fill("* * * * * *");
  await sees(/every second/i, "aside");
  await field("Task").fill("add");
  await field("Timeout").fill("soon");
  await button("Create schedule").click();
  await sees("is not a duration", '[id="field-run.timeout-problem"]');
  await field("JSON").check();
  await field("Workflow as JSON").fill(JSON.stringify(chord([add(1, 1), add(5, 5)], multiply())));
  await button("Create schedule").click();

  await page.getByRole("heading", { name: code }).waitFor();
  const succeeded = page.getByRole("row").filter({ hasText: "Succeeded" });
  await succeeded.nth(1).waitFor();
  await succeeded.last().getByRole("link").click();
  await page.getByRole("button", { name: /^multiply Succeeded/ }).press("Enter");
  await sees(/^20$/, "[aria-label=Step]");
  expect(await page.locator(".node strong").allTextContents()).toEqual(["add", "add", "multiply"]);

  await follow(code);
  await button("Pause").click();
  await field("Note (optional)").fill("moving the database");
  await page.keyboard.press("Enter");
  await sees("moving the database");
  await button("Cancel schedule").click();
  await answer("Go back");
  expect(await app.get(code)).toMatchObject({ note: "moving the database", paused: expect.any(Date) });
  await button("Cancel schedule").click();
  await answer("Cancel schedule");
  await sees("No schedules yet");
  expect(await app.get(code)).toBeUndefined();
});

test("the preview has a note on a spec that may be misread, and a rule is created and edited", async () => {
  const { app, page, visit, follow, field, button, sees } = await dashboard({ refusals: [400, 404] });
  await visit("schedules");
  await follow("Create the first one");
  await field("Code").fill("fortnightly");
  await field("Cron spec").fill("0 0 8 ? * 2#1");
  await sees("Quartz counts from Sunday = 1", "aside");
  await field("Rule").check();
  await field("Recurrence rule").fill("FREQ=WEEKLY;INTERVAL=2");
  await sees("is required with this rrule", "#field-start-problem");
  await field("Start").fill("2090-01-02 09:00");
  await sees("Every 2 weeks, on Monday, at 09:00", "aside");
  await field("Task").fill("add");
  await button("Create schedule").click();
  await page.getByRole("heading", { name: "fortnightly" }).waitFor();
  await sees("FREQ=WEEKLY;INTERVAL=2");
  await visit("schedules/fortnightly/edit");
  await field("Task").fill("multiply");
  await button("Save changes").click();
  await page.getByRole("heading", { name: "fortnightly" }).waitFor();
  expect(await app.get("fortnightly")).toMatchObject({
    rrule: "FREQ=WEEKLY;INTERVAL=2",
    next: new Date("2090-01-02T09:00Z"),
    run: { task: "multiply" },
  });
});

test("codes, arguments, errors and notes that contain HTML show as text", async () => {
  const { app, page, visit, follow, sees } = await dashboard();
  const html = (name) => `<img class="planted" src="${name}">`;
  const code = html("code");
  await app.schedule({ code, cron: YEARLY, run: task("fail", [html("error"), html("argument")]) });
  await app.pause(code, { note: html("note") });
  const { runId } = await app.trigger(code);
  await app.result(code, { runId }).catch(() => {});
  const shows = async (...names) => {
    for (const name of names) await sees(name === "argument" ? JSON.stringify(html(name)) : html(name));
    expect(await page.locator(".planted").count()).toBe(0);
  };
  await visit("");
  await shows("code", "error");
  await follow(code);
  await shows("code", "error", "argument");
  await follow(code);
  await shows("note", "code", "error", "argument");
  await follow("Schedules");
  await sees("1 in all");
  await shows("code", "note");
});

test("an edit keeps every digit, and the fields that the form does not show", async () => {
  const { page, origin, visit, field, button, sees } = await dashboard();
  const url = `${origin}/v1/schedules/exact`;
  const run = `{"task":"echo","args":[9007199254740993,2.0],"headers":{"team":"a"},"timeout":"1m30s500ms",
    "backoff":{"type":"fixed","jitter":0.5},"onError":[{"task":"echo","args":[-9223372036854775807]}]}`;
  const body = `{"every":"36h","start":"2090-01-01","jitter":"90s","overlap":"skip","limit":7,"run":${run}}`;
  await fetch(url, { method: "PUT", body });
  const stored = async () => (await fetch(url)).text();
  const before = await stored();
  const shown = '[9007199254740993, {"type": "float64", "value": 2.0}]';
  await visit("schedules/exact/edit");
  expect(await field("Arguments").inputValue()).toBe(shown);
  await field("Task").fill("renamed");
  await field("JSON").check();
  await field("One task").check();
  await button("Save changes").click();
  await page.getByRole("heading", { name: "exact" }).waitFor();
  await sees(shown);
  expect(await stored()).toBe(before.replace("echo", "renamed"));
});

test("creating does not replace a schedule that has the code", async () => {
  const { app, visit, field, button, sees } = await dashboard({ refusals: [412] });
  await app.schedule({ code: "taken", cron: YEARLY, run: add(1) });
  await visit("new");
  await field("Code").fill("taken");
  await field("Task").fill("echo");
  await button("Create schedule").click();
  await sees("exists", "#field-code-problem");
  expect((await app.get("taken")).run.task).toBe("add");
});

test("the list is paged and searched, and updates leave typing and focus alone", async () => {
  const { app, page, visit, field, button, sees } = await dashboard();
  await app.scheduleMany(range(60).map((index) => ({ code: `job-${index}`, cron: YEARLY, run: add(index) })));
  const hasRows = (count) => until(async () => (await page.locator("tbody tr").count()) === count);
  await visit("schedules");
  await hasRows(50);
  await button("Next").click();
  await hasRows(10);
  await page.keyboard.type("/job-5");
  await hasRows(11);
  await app.schedule({ code: "job-59-new", cron: YEARLY, run: add(1) });
  await sees("job-59-new");
  await page.keyboard.type("9");
  await hasRows(2);
  expect(await field("Search").inputValue()).toBe("job-59");
});

test("a large group is folded around its failure, and a run is retried and cancelled", async () => {
  let isMended = false;
  const flaky = () => isMended || arithmetic.fail(["not yet"]);
  const { app, page, visit, button, answer, sees } = await dashboard({ tasks: { ...arithmetic, flaky } });
  const members = range(40).map((index) =>
    index === 20 ? task("flaky", [], { onError: [task("echo")] }) : add(index),
  );
  const run = chain(group(members), task("unserved", [], { queue: "elsewhere", immutable: true }));
  await app.schedule({ code: "wide", cron: YEARLY, run });
  const { runId } = await app.trigger("wide");
  await app.result("wide", { runId }).catch(() => {});
  await visit(`schedules/wide/runs/${runId}`);
  await sees("not yet", "[aria-label=Step]");
  await page.getByRole("button", { name: /^flaky Failed/ }).waitFor();
  expect(await page.locator(".node").count()).toBe(9);
  await page.locator(".fold").first().click();
  expect(await page.locator(".node").count()).toBe(42);
  isMended = true;
  await button("Retry").click();
  await page.getByRole("button", { name: /^flaky Succeeded/ }).waitFor();
  await button("Cancel run").click();
  await answer("Cancel run");
  await sees("Cancelled", ".heading");
});

test("dead letters are retried and purged", async () => {
  const { app, redis, visit, follow, button, answer, sees } = await dashboard();
  await redis.rpush(QUEUE, "not a message");
  await visit("queues");
  await follow(QUEUE);
  await sees("Unreadable message", '[aria-label="Dead letters"]');
  await button("Retry").click();
  await sees("1 dead letter put back", "#toasts");
  await until(async () => (await app.deadLetters().list()).length === 1);
  await button("Purge all").click();
  await answer("Purge");
  await sees("No dead letters");
});

test("it asks for a token, and a read token hides the controls", async () => {
  const env = { CARILLON_HTTP_TOKEN: "write-0123456789abcdef", CARILLON_HTTP_READ_TOKEN: "read-0123456789abcdef" };
  const { app, page, visit, field, button, answer, sees } = await dashboard({ env, refusals: [401] });
  await app.schedule({ code: "guarded", cron: YEARLY, run: add(1) });
  const signIn = async (token) => {
    await field("Access token").fill(token);
    await answer("Sign in");
  };
  await visit("schedules/guarded");
  await signIn("wrong");
  await sees("not accepted", "dialog");
  await signIn(env.CARILLON_HTTP_READ_TOKEN);
  await sees("Read-only", "#bar");
  await page.reload();
  await sees("Live", "#bar");
  await sees("No runs yet");
  expect(await page.locator("main .button").count()).toBe(0);
  await button("Sign out").click();
  await signIn(env.CARILLON_HTTP_TOKEN);
  await button("Run now").click();
  await sees("Succeeded");
});

test("the form sets a throttle, a step says what it waits for, and an edit does not undo another's", async () => {
  const { app, page, visit, field, button, sees } = await dashboard({ refusals: [404, 412] });
  await app.schedule({ code: "x", cron: YEARLY, run: add(1) });
  await visit("schedules/x/edit");
  await field("Expires").fill("5m");
  await field("Throttle key").fill("ada");
  await field("Rate").fill("10 per 1m");
  await app.schedule({ code: "x", cron: YEARLY, run: add(2) });
  await button("Save changes").click();
  await sees("Somebody has changed this schedule");
  await page.reload();
  await field("Expires").fill("5m");
  await field("Throttle key").fill("ada");
  await field("Rate").fill("10 per 1m");
  await button("Save changes").click();
  const throttle = { key: "ada", rate: { max: 10, per: 60_000 } };
  await until(async () => (await app.get("x")).run.expires);
  expect((await app.get("x")).run).toEqual({ ...add(2), expires: 300_000, throttle });

  await visit(`queues/${QUEUE}`);
  await button("Pause").click();
  await button("Pause", page.getByRole("dialog")).click();
  await sees("Paused, with 0 steps");
  await app.send(chain(group(), chord([], add(1))), { code: "held" });
  const [{ id }] = await until(() => app.runs("held").then((runs) => runs.length > 0 && runs));
  await visit(`schedules/held/runs/${id}`);
  await sees(`The paused queue “${QUEUE}”`);
  await visit(`queues/${QUEUE}`);
  await button("Resume").click();
  expect(await app.result("held")).toBe(1);
});
