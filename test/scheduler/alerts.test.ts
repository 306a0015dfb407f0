// Alerts, sent to a server on loopback. No real Slack is asked.
import { expect, test } from "vitest";
import { chain, task } from "../../src/index.js";
import { nextMessageAt, seriesWith } from "../../src/policy/alerts.js";
import { reply, startService } from "../support/service.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, world } from "../support/world.js";

const [MINUTE, YEARLY] = [60_000, "0 0 1 1 *"];
const fail = (text) => task("fail", [text]);

async function alerted({ rules = [{}], answer = (_, response) => response.end("ok"), ...options } = {}) {
  const service = await startService(answer);
  const alerts = rules.map((rule, index) =>
    rule.run ? rule : { url: `${service.origin}/hook/secretword/T0SECRET${index}`, ...rule },
  );
  const w = await world({ tasks: arithmetic, alerts, http: { url: "https://ops.example/carillon" }, ...options });
  return {
    ...w,
    calls: service.calls,
    bodies: (count) => until(() => service.calls.length >= count && service.calls.map(({ body }) => body)),
    failed: async (code, text) => w.app.result((await w.app.send(fail(text), { code })).code).catch(() => {}),
    /** Ends the wait that follows a message, as if time had passed. */
    async endWait(topic = "failure:0:") {
      const { keys: first } = w.app.store.shards[0];
      const series = JSON.parse(await until(() => w.redis.hget(first.alerts, `series:${topic}`)));
      await w.redis.hset(
        first.alerts,
        `series:${topic}`,
        JSON.stringify({ ...series, sentAt: series.sentAt - 5 * MINUTE }),
      );
      await w.redis.publish(first.alertChannel, "");
    },
  };
}

test.each([1, 3])("the first failure is sent at once, and 129 more are gathered, on %i shards", async (shards) => {
  const w = await alerted({ shards });
  await w.failed("pay:<!channel>", "no funds\u001b[2J\nsecond line");
  const [first] = await w.bodies(1);
  const { startedAt, id } = await w.latest("pay:<!channel>");
  const link = `https://ops.example/carillon/#/runs?state=FAILURE&from=${encodeURIComponent(startedAt.toISOString().replace(".000Z", "Z"))}`;
  expect(first).toMatchObject({ kind: "failure", count: 1, link, examples: [{ code: "pay:<!channel>", runId: id }] });
  expect(first.text).toBe(`Carillon: 1 run has failed.\n• pay:&lt;!channel&gt;: no funds\\u001b[2J\n${link}`);
  await Promise.all(range(129).map((index) => w.failed(`pay:${index}`, "no funds")));
  await w.endWait();
  await until(() => w.calls.reduce((sum, { body }) => sum + body.count, 0) === 130);
  expect(w.calls.length).toBeLessThan(4);
  expect(w.calls.at(-1).body).toMatchObject({
    link,
    text: expect.stringMatching(/more runs have failed, 130 in all since/),
  });
});

test("130 failures over a night are few messages, and one after a quiet time goes at once", () => {
  let [series, waiting, messages] = [undefined, 0, 0];
  for (let now = 0; now < 10 * 60 * MINUTE; now += 1000) {
    if (now % (3 * MINUTE) === 0 && now < 390 * MINUTE) waiting++;
    if (waiting === 0 || now < nextMessageAt(series)) continue;
    [series, waiting, messages] = [seriesWith(series, { count: waiting, from: now }, now), 0, messages + 1];
  }
  expect([series.total, series.from, messages]).toEqual([130, 0, 12]);
  expect(seriesWith(series, { count: 1, from: 7 }, 600 * MINUTE)).toMatchObject({ messages: 1, total: 1, from: 7 });
});

test("an alert that is refused shows in status, raises no alert, and is sent by the next leader under the same id", async () => {
  let isUp = false;
  const answer = ({ url }, response) => reply(response, isUp || url.endsWith("1") ? 200 : 404, `no such hook: ${url}`);
  const w = await alerted({ rules: [{ on: ["failure"] }, {}], answer });
  await w.failed("billing", "no funds");
  const refused = () => w.calls.filter(({ url }) => url.endsWith("0"));
  await until(() => refused().length >= 2);
  const { setAside } = await w.app.status();
  expect(setAside).toMatchObject([
    { kind: "alert", reason: expect.stringContaining("alerts[0] on failure cannot be sent") },
  ]);
  expect(JSON.stringify([setAside, w.log.lines])).not.toMatch(/secret/i);
  await w.scheduler.stop();
  const attempts = refused().length;
  isUp = true;
  await (await w.connect()).scheduler().start();
  await until(async () => refused().length > attempts && (await w.app.status()).setAside.length === 0);
  expect(new Set(refused().map(({ headers }) => headers["webhook-id"])).size).toBe(1);
  expect(w.calls.filter(({ url }) => url.endsWith("1")).map(({ body }) => body.kind)).toEqual(["failure"]);
  expect((await w.redis.hkeys(keys.alerts)).sort()).toEqual(["series:failure:0:", "series:failure:1:"]);
});

test.each(["vecna", "celery", "node"])(
  "on %s, a workflow is given the text, is retried, and raises no alert",
  async (protocol) => {
    const told = [];
    const page = (args) => (told.push(args) < 2 ? Promise.reject(new Error("the pager is down")) : Promise.resolve(1));
    const run = chain(
      task("page", ["ops"], { backoff: { type: "fixed", delay: 1 } }),
      task("fail", [], { immutable: true, retries: 1, backoff: { type: "fixed", delay: 1 } }),
    );
    const w = await alerted({
      protocol,
      rules: [{ run, prefix: "pay:" }, { on: "failure" }],
      tasks: { ...arithmetic, page },
    });
    await w.failed("mail:1", "of another team");
    await w.bodies(1);
    await w.failed("pay:1", "no funds");
    await until(() =>
      w.log.lines.some(({ message, code }) => message === "run failed" && code.startsWith("carillon:alert:")),
    );
    const text = expect.stringMatching(/^Carillon: 1 run has failed\.\n• pay:1: .*no funds\nhttps:.*&prefix=pay%3A$/);
    expect(told).toEqual([
      ["ops", text],
      ["ops", text],
    ]);
    await w.endWait();
    expect((await w.bodies(2))[1]).toMatchObject({ count: 1, examples: [{ code: "pay:1" }] });
    expect(await w.redis.hexists(keys.alerts, "open:failure:0:pay:")).toBe(0);
  },
);

test("missed occurrences, a schedule that pauses itself and one that is set aside each raise their kind", async () => {
  const w = await alerted({ rules: [{ on: ["missed", "paused", "stuck"] }], http: undefined });
  const events = [];
  await w.app.schedule({ code: "fragile", cron: YEARLY, pauseAfterFailures: 1, run: fail("broken") });
  await w.app.schedule({ code: "by-hand", cron: YEARLY, run: add(1) });
  await w.app.pause("by-hand");
  await w.app.on("*", ({ type, code }) => code === "fragile" && events.push(type));
  await w.app.trigger("fragile");
  await until(() => events.slice(-2).join() === "run.ended,schedule.changed");
  await w.app.send(add(1), { code: "late", at: new Date(Date.now() - 10 * MINUTE), missed: "skip" });
  await w.redis.hset(keys.schedules, "damaged", "7\nnot JSON");
  await w.redis.zadd(keys.due, 1, "damaged");
  const texts = Object.fromEntries((await w.bodies(3)).map(({ kind, text }) => [kind, text]));
  expect(texts).toEqual({
    paused: "Carillon: 1 schedule has paused itself.\n• fragile: a run failed\nSee: carillon list",
    missed: expect.stringMatching(
      /was missed\.\n• late: the occurrence of .* late.*\nSee: carillon runs --state skipped --from 2/,
    ),
    stuck: expect.stringMatching(/\n• damaged: the stored schedule is damaged/),
  });
});

test.each(["vecna", "node"])(
  "on %s, a queue that nobody takes from is reported once, across a failover",
  async (protocol) => {
    const w = await alerted({ protocol, lostAfter: "2s", rules: [{ on: ["stuck"], prefix: "pay:" }] });
    await w.app.send(task("add", [1], { queue: "reports", timeout: "1h" }), { code: "report" });
    expect((await w.bodies(1))[0].text).toContain('nobody takes from the queue "reports" of the default target');
    await until(() => w.redis.hexists(keys.alerts, "series:stuck:0:pay:"));
    const { setAsideCount } = await w.app.status();
    await w.scheduler.stop();
    await w.app.scheduler().start();
    await until(async () => (await w.app.status()).setAsideCount > setAsideCount);
    expect((await w.app.status()).setAside).toMatchObject([{ kind: "unattended" }]);
    await w.app.worker({ tasks: arithmetic, queues: ["reports"] }).start();
    await until(async () => (await w.app.status()).setAside.length === 0);
    expect([w.calls.length, await w.redis.hkeys(keys.alerts)]).toEqual([1, ["series:stuck:0:pay:"]]);
  },
);

test("the doctor fails while a leader lacks the alerts", async () => {
  const { connect, scheduler } = await world();
  const app = await connect({ alerts: [{ run: add(1) }] });
  const findings = async () => (await app.admin.diagnose()).filter(({ topic }) => topic === "alerts");
  expect(await findings()).toMatchObject([
    { level: "failure", message: expect.stringContaining("a leader lacks alerts[0]") },
  ]);
  await scheduler.stop();
  await app.scheduler().start();
  expect(await findings()).toEqual([]);
});

test("a wrong alert is refused at the start", async () => {
  const { connect } = await world({ lead: false });
  for (const [alert, message] of [
    [{}, "alerts[0]: needs a url"],
    [{ url: "hooks.example/SECRET" }, "alerts[0].url: must be a URL"],
    [{ url: "http://127.0.0.1", run: add(1) }, "alerts[0].url: cannot go with run"],
    [{ url: "http://127.0.0.1", on: ["failed"] }, "alerts[0].on[0]: must be one of failure, missed, paused, stuck"],
    [{ run: task("page", [], { target: "none" }) }, "alerts[0].run.target"],
  ])
    await expect(connect({ alerts: [alert] })).rejects.toThrow(message);
});
