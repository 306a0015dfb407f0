// Named tokens, and what one that is held to a prefix can see and touch.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readSettings } from "../../src/config/settings.js";
import { task } from "../../src/index.js";
import { serveApi } from "../support/api.js";
import { temporaryFolder } from "../support/redis.js";
import { until } from "../support/wait.js";
import { world } from "../support/world.js";

const YEARLY = "0 0 1 1 *";
const TOKENS = [
  { name: "support", token: "support-key", prefix: "acme:" },
  { name: "auditor", token: "audit-key", access: "read" },
];
/** Every code, argument, error, note and queue of the other prefix holds this word. */
const THEIRS = "globex";

async function serveWithTokens(w, http) {
  const file = join(temporaryFolder(), "config.yml");
  writeFileSync(file, JSON.stringify({ http }));
  return serveApi(w.url, {}, ["--config", file]);
}

/** Gives a prefix one of everything: a schedule, a failed run, a waiting message, a dead letter and a held step. */
async function furnish({ app, redis, take }, owner) {
  const code = `${owner}:daily`;
  await app.apply([{ code, cron: YEARLY, run: task("fail", [`${owner} failed`], { queue: "served" }) }], {
    name: "file",
  });
  const { runId } = await app.trigger(code);
  await app.result(code, { runId }).catch(() => {});
  await app.send(task("dead", [owner], { queue: "shared" }), { code: `${owner}:dead` });
  const letter = `6:shared{"reason":"${owner}"}\n${JSON.stringify(await take("shared"))}`;
  await redis.hset("carillon:queue:{shared}:dead", owner, letter);
  await redis.zadd("carillon:queue:{shared}:dead-order", 1, owner);
  await app.pauseQueue(`${owner}-paused`, { note: owner });
  await app.send(task("held", [owner], { queue: `${owner}-paused` }), { code: `${owner}:held` });
  await until(async () => (await app.runs(`${owner}:held`)).length > 0);
  return { code, runId };
}

const REFUSED = { status: 403 };
const NOTHING = { status: 200 };
const schedule = { code: `${THEIRS}:daily`, every: "1h", run: task("add") };
/** What each route must do when it is aimed at the other prefix. A route that is not listed here fails the test. */
const RULES = {
  "GET /healthz": NOTHING,
  "GET /readyz": NOTHING,
  "GET /metrics": REFUSED,
  "GET /v1/events": "streams",
  "GET /v1/status": { ...NOTHING, reply: { schedules: 0, due: 0, steps: 0, waiting: { pause: 0 }, pausedQueues: [] } },
  "GET /v1/doctor": REFUSED,
  "GET /v1/failures": { ...NOTHING, reply: { failures: [] } },
  "GET /v1/failures/groups": { ...NOTHING, reply: { count: 0 } },
  "GET /v1/changes": { ...NOTHING, reply: { changes: [] } },
  "GET /v1/upcoming": { ...NOTHING, reply: { runs: [] } },
  "GET /v1/runs": { ...NOTHING, reply: { runs: [] } },
  "POST /v1/runs/retry": { ...NOTHING, reply: { count: 0, skipped: [] } },
  "GET /v1/schedules": { ...NOTHING, reply: { schedules: [] } },
  "POST /v1/schedules": { ...REFUSED, body: schedule },
  "POST /v1/apply": {
    ...NOTHING,
    body: { name: "file", prune: true, force: true, schedules: [] },
    reply: { changes: [] },
  },
  "POST /v1/cancel": { ...REFUSED, body: { prefix: THEIRS } },
  "POST /v1/preview": { ...NOTHING, body: { code: schedule.code, every: "1h" } },
  "PUT /v1/schedules/{code}": { ...REFUSED, body: schedule },
  "GET /v1/schedules/{code}": REFUSED,
  "DELETE /v1/schedules/{code}": REFUSED,
  "POST /v1/schedules/{code}/pause": REFUSED,
  "POST /v1/schedules/{code}/resume": REFUSED,
  "POST /v1/schedules/{code}/trigger": REFUSED,
  "POST /v1/schedules/{code}/backfill": { ...REFUSED, body: { from: "2020-01-01", to: "2021-01-01" } },
  "DELETE /v1/schedules/{code}/backfill": REFUSED,
  "GET /v1/schedules/{code}/result": REFUSED,
  "GET /v1/schedules/{code}/runs": REFUSED,
  "GET /v1/schedules/{code}/runs/{runId}": REFUSED,
  "DELETE /v1/schedules/{code}/runs/{runId}": REFUSED,
  "POST /v1/schedules/{code}/runs/{runId}/retry": REFUSED,
  "GET /v1/workers": REFUSED,
  "GET /v1/queues": { ...NOTHING, reply: { queues: [] } },
  "GET /v1/queues/{queue}/messages": { ...NOTHING, reply: { depth: 0, messages: [] } },
  "POST /v1/queues/{queue}/pause": REFUSED,
  "POST /v1/queues/{queue}/resume": REFUSED,
  "GET /v1/queues/{queue}/dead": { ...NOTHING, reply: { letters: [] } },
  "POST /v1/queues/{queue}/dead/retry": { ...NOTHING, body: { ids: [THEIRS] }, reply: { count: 0 } },
  "POST /v1/queues/{queue}/dead/purge": { ...NOTHING, body: { ids: "all" }, reply: { count: 0 } },
};

async function sharedStore() {
  const w = await world({ shards: 2 });
  const fail = ([text]) => Promise.reject(new Error(text));
  await w.app.worker({ tasks: { fail }, queues: ["served"] }).start();
  const theirs = await furnish(w, THEIRS);
  const api = await serveWithTokens(w, { token: "admin-key", read_token: "read-key", tokens: TOKENS });
  const wait = async (owner) => {
    const depth = await w.redis.llen("shared");
    await w.app.send(task("waits", [owner], { queue: "shared" }), { code: `${owner}:waits` });
    await w.depth(depth + 1, "shared");
  };
  return {
    w,
    theirs,
    api,
    wait,
    support: (method, path, body) => api.call(method, path, { body, token: "support-key" }),
  };
}

test("no route shows or changes anything of another prefix", async () => {
  const { w, theirs, api, wait, support } = await sharedStore();
  await wait(THEIRS);
  const { paths } = (await api.call("GET", "/openapi.json")).body;
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(routes.toSorted()).toEqual(Object.keys(RULES).sort());
  const before = await w.app.changes();

  for (const route of routes.filter((one) => RULES[one] !== "streams")) {
    const [method, path] = route
      .replace("{code}", theirs.code)
      .replace("{runId}", theirs.runId)
      .replace("{queue}", "shared")
      .split(" ");
    const { status, body, reply = {} } = RULES[route];
    const answer = await support(method, path, body);
    expect({ route, status: answer.status, reply: answer.body }).toMatchObject({ route, status, reply });
    expect(answer.raw).not.toContain(THEIRS);
    if (!/healthz|readyz/.test(path)) expect([route, (await api.call(method, path)).status]).toEqual([route, 401]);
  }
  for (const path of ["runs", "schedules", "changes", "failures/groups"]) {
    expect((await support("GET", `/v1/${path}?prefix=${THEIRS}`)).status).toBe(403);
    expect((await support("GET", `/v1/${path}?prefix=`)).raw).not.toContain(THEIRS);
  }
  for (const query of [
    "schedules?search=daily",
    "schedules?state=failing",
    "schedules?order=next",
    `changes?code=${theirs.code}`,
  ])
    expect((await support("GET", `/v1/${query}`)).raw).not.toContain(THEIRS);
  for (const [path, body] of [
    ["/v1/cancel", { prefix: "a" }],
    ["/v1/schedules", { run: task("add") }],
    ["/v1/apply", { name: "file", schedules: [schedule] }],
    ["/v1/runs/retry", { prefix: THEIRS }],
  ])
    expect((await support("POST", path, body)).status).toBe(403);
  expect(await w.app.changes()).toEqual(before);
  expect(await w.app.deadLetters({ queue: "shared" }).list()).toHaveLength(1);
});

test("a token has the full use of its own codes, under its name, and cannot reach another's run through them", async () => {
  const { w, theirs, api, wait, support } = await sharedStore();
  const own = await furnish(w, "acme");
  await wait(THEIRS);
  await wait("acme");
  const open = (await w.latest(`${THEIRS}:waits`)).id;
  for (const id of [theirs.runId, open]) {
    expect((await support("GET", `/v1/schedules/${own.code}/runs/${id}`)).status).toBe(404);
    expect((await support("POST", `/v1/schedules/${own.code}/runs/${id}/retry`)).status).toBe(404);
    expect((await support("DELETE", `/v1/schedules/${own.code}/runs/${id}`)).body.found).toBe(false);
    expect((await support("GET", `/v1/schedules/${own.code}/result?timeout=1ms&runId=${id}`)).raw).not.toContain(
      THEIRS,
    );
  }
  expect((await support("GET", "/v1/status")).body).toMatchObject({
    prefix: "acme:",
    schedules: 1,
    steps: 3,
    waiting: { pause: 1 },
    pausedQueues: [{ queue: "acme-paused", held: 1 }],
  });
  expect((await support("GET", "/v1/queues")).body.queues).toMatchObject([
    { queue: "acme-paused", depth: 0 },
    { queue: "shared", depth: 1, dead: 1 },
  ]);
  expect((await support("GET", "/v1/upcoming?limit=1")).body.runs).toMatchObject([{ code: own.code }]);
  expect((await support("POST", "/v1/queues/shared/dead/purge", { ids: "all" })).body).toEqual({ count: 1 });
  expect(await w.app.deadLetters({ queue: "shared" }).list()).toMatchObject([{ id: THEIRS }]);

  const events = await api.open("GET", "/v1/events", { token: "support-key" });
  let heard = "";
  events.on("data", (text) => {
    heard += text;
  });
  await until(() => heard.includes("listening"));
  expect((await api.call("DELETE", `/v1/schedules/${theirs.code}`, { token: "admin-key" })).body.found).toBe(true);
  expect((await support("DELETE", `/v1/schedules/${own.code}`)).body.found).toBe(true);
  await until(() => heard.includes(own.code));
  events.destroy();
  expect(heard).not.toContain(THEIRS);
  for (const token of ["audit-key", "read-key"]) {
    expect((await api.call("GET", "/v1/changes?limit=2", { token })).body.changes).toMatchObject([
      { action: "cancel", code: own.code, by: "support" },
      { action: "cancel", code: theirs.code, by: "token" },
    ]);
    expect((await api.call("POST", "/v1/runs/retry", { token })).status).toBe(403);
  }
});

test("named tokens alone close the API, and a wrong one is refused without being quoted", async () => {
  const api = await serveWithTokens(await world({ lead: false }), { tokens: TOKENS });
  expect((await api.call("GET", "/v1/status")).status).toBe(401);
  expect((await api.call("GET", "/v1/status", { token: "audit-key" })).status).toBe(200);
  for (const [more, message] of [
    [{ token: "support-key" }, "http.tokens[2].token: is the same as another"],
    [{ token: 123456 }, "http.tokens[2].token: must be ASCII text"],
    [{ prefix: "" }, "http.tokens[2].prefix: must not be empty"],
    [{ prefix: "car" }, "http.tokens[2].prefix: would also cover the runs of alerts"],
    [{ "prefix:acme": null }, "http.tokens[2].prefix: has no value"],
    [{ prefix: null }, "http.tokens[2].prefix: has no value"],
    [{ access: "admin" }, "http.tokens[2].access: must be one of write, read"],
  ]) {
    const read = () => readSettings({ http: { tokens: [...TOKENS, { name: "x", token: "y", ...more }] } }, "refused");
    expect(read).toThrow(message);
    expect(read).not.toThrow(/-key|123456/);
  }
});
