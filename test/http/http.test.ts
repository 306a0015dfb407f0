import Ajv from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { task } from "../../src/index.js";
import { serveApi } from "../support/api.js";
import { CLI, carillon, succeed } from "../support/command.js";
import { startProxy } from "../support/proxy.js";
import { range, until } from "../support/wait.js";
import { add, arithmetic, keys, QUEUE, world } from "../support/world.js";

const TOKENS = { CARILLON_HTTP_TOKEN: "may-write", CARILLON_HTTP_READ_TOKEN: "may-read" };

test("every route, with no token, a wrong one, the read-only one and the right one, agrees with the OpenAPI document", async () => {
  const w = await world({ lead: false });
  const api = await serveApi(w.url, TOKENS);
  const { body: document } = await api.call("GET", "/openapi.json");
  const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(document, "api");
  const pointer = (...parts) =>
    `api#/${parts.map((part) => encodeURIComponent(String(part).replaceAll("/", "~1"))).join("/")}`;
  const params = { code: "отчёт/日本 語?#%2F", queue: "кол/ 1" };
  const visited = new Set();

  async function visit(method, template, { query = "", body } = {}) {
    const path = template.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(params[name])) + query;
    const at = ["paths", template, method.toLowerCase()];
    const check = (reply, status) => {
      const type = reply.type.split(";")[0];
      const validate = ajv.getSchema(pointer(...at, "responses", status, "content", type, "schema"));
      expect([template, validate(reply.body), validate.errors]).toEqual([template, true, null]);
    };
    const isRead = method === "GET" || template === "/v1/preview";
    for (const [token, status] of [[undefined, 401], ["may-writ", 401], ...(isRead ? [] : [["may-read", 403]])]) {
      const reply = await api.call(method, path, { body, token });
      expect([template, reply.status, reply.body.status]).toEqual([template, status, status]);
      check(reply, "default");
    }
    if (body)
      expect([
        template,
        ajv.getSchema(pointer(...at, "requestBody", "content", "application/json", "schema"))(body),
      ]).toEqual([template, true]);
    if (isRead) expect((await api.call(method, path, { body, token: "may-read" })).status).toBe(200);
    const reply = await api.call(method, path, { body, token: "may-write" });
    expect(reply.status, `${template}: ${reply.raw}`).toBeLessThan(300);
    check(reply, reply.status);
    visited.add(`${method} ${template}`);
    return reply.body;
  }

  const one = "/v1/schedules/{code}";
  const { code, queue } = params;
  const failing = w.app.worker({ queues: [queue], tasks: arithmetic });
  await failing.start();
  expect(await visit("PUT", one, { body: { cron: "0 0 29 2 *", run: task("fail", ["no"], { queue }) } })).toMatchObject(
    { code },
  );
  await visit("POST", "/v1/schedules", { body: { code: "other", in: 3_600_000, run: add(1) } });
  await visit("POST", `${one}/pause`, { body: { note: "why" } });
  expect(await visit("GET", one)).toMatchObject({ code, note: "why", words: expect.stringContaining("February") });
  await visit("POST", `${one}/resume`, { body: {} });
  params.runId = (await visit("POST", `${one}/trigger`, { body: { overlap: "allow" } })).runId;
  expect(await visit("GET", `${one}/result`)).toEqual({ state: "FAILURE", error: "no" });
  expect((await visit("GET", `${one}/runs`)).runs).toMatchObject([{ id: params.runId, steps: [{ queue }] }]);
  expect((await visit("GET", `${one}/runs/{runId}`)).workflow).toEqual(task("fail", ["no"], { queue }));
  expect((await visit("GET", "/v1/runs")).runs).toContainEqual(expect.objectContaining({ code, state: "FAILURE" }));
  expect((await visit("GET", "/v1/failures")).failures).toMatchObject([{ code, error: "no" }]);
  expect((await visit("GET", "/v1/failures/groups")).groups).toMatchObject([{ error: "no", latest: { code } }]);
  expect(await visit("POST", "/v1/runs/retry", { body: { dryRun: true } })).toEqual({ count: 1, skipped: [] });
  expect((await visit("GET", "/v1/changes")).changes[0]).toMatchObject({ action: "trigger", code, by: "token" });
  expect((await visit("GET", "/v1/schedules", { query: "?search=%E6%97%A5" })).schedules).toMatchObject([
    { code, recent: [{ state: "FAILURE" }] },
  ]);
  expect((await visit("GET", "/v1/workers")).workers.map((worker) => worker.queue).sort()).toEqual([QUEUE, queue]);
  expect(await visit("POST", "/v1/queues/{queue}/pause", { body: { note: "why" } })).toEqual({
    queue,
    target: "",
    changed: true,
  });
  expect((await visit("GET", "/v1/status")).pausedQueues).toMatchObject([{ queue, note: "why", held: 0 }]);
  expect(await visit("POST", "/v1/queues/{queue}/resume")).toEqual({ queue, target: "", changed: true });
  await w.redis.rpush(queue, "junk", "more junk");
  await until(async () => (await w.app.deadLetters({ queue }).list()).length === 2);
  await failing.stop();
  const { letters } = await visit("GET", "/v1/queues/{queue}/dead");
  expect(await visit("POST", "/v1/queues/{queue}/dead/retry", { body: { ids: [letters[0].id] } })).toEqual({
    count: 1,
  });
  expect(await visit("POST", "/v1/queues/{queue}/dead/purge", { body: { ids: "all" } })).toEqual({ count: 1 });
  await visit("POST", `${one}/runs/{runId}/retry`);
  await w.depth(2, queue);
  expect((await visit("GET", "/v1/queues/{queue}/messages")).messages).toMatchObject([
    { args: [] },
    { task: "fail", code },
  ]);
  expect((await visit("GET", "/v1/queues")).queues).toContainEqual({
    target: "",
    queue,
    protocol: "vecna",
    depth: 2,
    dead: 0,
  });
  expect(await visit("DELETE", `${one}/runs/{runId}`)).toEqual({ found: true, withdrawn: 1, running: 0 });
  expect(await visit("POST", `${one}/backfill`, { body: { from: "2024-01-01", to: "2025-01-01" } })).toEqual({
    code,
    count: 1,
  });
  await visit("DELETE", `${one}/backfill`);
  expect((await visit("GET", "/v1/upcoming", { query: "?limit=3" })).runs.map((run) => run.code)).toEqual([
    "other",
    code,
    code,
  ]);
  expect((await visit("POST", "/v1/preview", { body: { every: "90s" } })).words).toBe("Every 1m30s");
  expect(await visit("GET", "/v1/status")).toMatchObject({ schedules: 2, access: "write" });
  await visit("GET", "/v1/doctor");
  expect(
    (await visit("POST", "/v1/apply", { body: { name: "n", schedules: [{ code: "third", in: "1h", run: add(1) }] } }))
      .changes,
  ).toMatchObject([{ action: "created" }]);
  expect((await visit("POST", "/v1/cancel", { body: { prefix: "th" } })).codes).toEqual(["third"]);
  expect((await visit("DELETE", one)).found).toBe(true);

  for (const [path, isOpen] of [
    ["/metrics", false],
    ["/v1/events", false],
    ["/healthz", true],
    ["/readyz", true],
  ]) {
    const statuses = [];
    for (const token of [undefined, "wrong", "may-read"])
      statuses.push((await api.open("GET", path, { token })).destroy().statusCode);
    expect(statuses).toEqual(isOpen ? [200, 200, 200] : [401, 401, 200]);
    visited.add(`GET ${path}`);
  }
  const documented = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect([...visited].sort()).toEqual(documented.sort());
  expect(api.stdout + api.stderr).not.toContain("may-");
});

test("the OpenAPI document and the server agree on which schedules are well formed", async () => {
  const w = await world({ lead: false });
  const api = await serveApi(w.url);
  const ajv = new Ajv({ strict: false, validateFormats: false });
  ajv.addSchema((await api.call("GET", "/openapi.json")).body, "api");
  const fits = (name, value) => ajv.validate(`api#/components/schemas/${name}`, value);
  const cases = [
    [true, { every: 60_000, pause_after_failures: 2, run: { task: "add", on_error: [add(1)], timeout: "5s" } }],
    [true, { every: "1h", start: "2090-01-01", end: "2091-01-01", jitter: "1s", limit: 3, paused: true, run: add(1) }],
    [
      true,
      { rrule: "FREQ=DAILY;BYHOUR=6;BYMINUTE=0;BYSECOND=0", missed: "all", grace: "7m", overlap: "skip", run: add(1) },
    ],
    [true, { at: "2090-01-01", run: { chord: [{ group: [add(1)] }], callback: { chain: [add(1)] } } }],
    [true, { in: "1h", run: { Name: "add", Args: [{ Type: "int64", Value: 1 }] } }],
    [false, { every: "1h", pause_after_failures: "often", run: add(1) }],
    [false, { in: "1h", run: { task: "add", on_error: [{}] } }],
    [false, { in: "1h", run: { task: "add", on_failure: [] } }],
    [false, { in: "1h", run: { Args: [] } }],
    [false, { in: "1h", overlap: "never", run: add(1) }],
  ];
  for (const [index, [isValid, body]] of cases.entries()) {
    const path = `/v1/schedules/case-${index}`;
    const { status } = await api.call("PUT", path, { body });
    expect([body, fits("Schedule", body), status]).toEqual([body, isValid, isValid ? 200 : 400]);
    if (isValid) expect(fits("ScheduleDetails", (await api.call("GET", path)).body), ajv.errorsText()).toBe(true);
  }
});

test("a page in the operator's browser cannot drive it, and bad requests get a problem that names the cause", async () => {
  const w = await world({ lead: false });
  const api = await serveApi(w.url);
  const body = { in: "1h", run: add(1) };
  const cases = [
    [403, "POST", "/v1/schedules", { body, headers: { origin: "http://elsewhere.test" } }, "another origin"],
    [403, "POST", "/v1/schedules", { body, headers: { origin: "null" } }, "another origin"],
    [403, "GET", "/v1/schedules", { headers: { host: "rebound.test", origin: "http://rebound.test" } }, "Host header"],
    [400, "POST", "/v1/schedules", { body: "{" }, "not JSON"],
    [400, "POST", "/v1/cancel", { body: "null" }, "JSON object"],
    [400, "PUT", "/v1/schedules/a", { body: { ...body, code: "b" } }, "differs"],
    [400, "PUT", "/v1/schedules/a", { body: { run: task("a", [], { queue: keys.due }) } }, "Carillon's own keys"],
    [400, "GET", `/v1/queues/${encodeURIComponent(keys.receipts("go"))}/messages`, {}, "Carillon's own keys"],
    [400, "GET", "/v1/schedules?limit=1001", {}, "limit: must be at most 1000"],
    [400, "GET", "/v1/schedules?cursor=x", {}, "cursor"],
    [400, "GET", "/v1/schedules/%E0%A4%A", {}, "not a valid url"],
    [413, "POST", "/v1/schedules", { body: "{", headers: { "content-length": 21 * 2 ** 20 } }, "20 MiB"],
    [404, "GET", "/v1/schedules/nothing", {}, '"nothing"'],
    [404, "GET", "/dashboard/../../package.json", {}, "no such route"],
  ];
  for (const [status, method, path, options, cause] of cases) {
    expect(await api.call(method, path, options)).toMatchObject({
      status,
      type: expect.stringContaining("problem+json"),
      body: { detail: expect.stringContaining(cause) },
    });
  }
  expect((await w.app.status()).schedules).toBe(0);
  expect((await api.call("POST", "/v1/schedules", { body, headers: { origin: api.url } })).status).toBe(201);
});

test("beyond loopback it does not start without a token", async () => {
  const w = await world({ lead: false });
  expect(await carillon(["serve", "--host", "0.0.0.0", "--broker", w.url]).ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("CARILLON_HTTP_TOKEN"),
  });
});

test("an Idempotency-Key gives one run, large integers survive, and a standby answers as the leader does", async () => {
  const w = await world({ tasks: { echo: arithmetic.echo } });
  const api = await serveApi(w.url);
  const request = {
    body: '{"run": {"task": "echo", "args": [185135722552891243]}}',
    headers: { "idempotency-key": "k" },
  };
  const replies = await Promise.all(range(5).map(() => api.call("POST", "/v1/schedules", request)));
  const [code, other] = new Set(replies.map(({ body }) => body.code));
  expect([other, (await api.call("GET", `/v1/schedules/${code}/result`)).raw]).toEqual([
    undefined,
    '{"state":"SUCCESS","result":185135722552891243}',
  ]);
  // The store forgets the code and its run, so only the key can prevent a second run.
  await w.redis.hdel(keys.past, code);
  expect((await api.call("POST", "/v1/schedules", request)).body.code).toBe(code);
  await w.caughtUp();
  expect(await w.app.runs(code)).toHaveLength(0);
  expect((await api.call("POST", "/v1/schedules", { ...request, body: { run: add(1) } })).status).toBe(422);

  await api.call("PUT", "/v1/schedules/x", {
    body: '{"in": "1h", "run": {"task": "a", "args": [185135722552891243, 2.0]}}',
  });
  const stored = await w.redis.hget(keys.schedules, "x");
  const trigger = async () =>
    (await api.call("POST", "/v1/schedules/y/trigger", { headers: { "idempotency-key": "t" } })).body.runId;
  await w.app.schedule({ code: "y", in: "1h", run: add(1) });
  expect([await trigger(), await trigger()]).toEqual(range(2).fill((await until(() => w.latest("y"))).id));
  await api.call("PUT", "/v1/schedules/x", { body: (await api.call("GET", "/v1/schedules/x")).raw });
  expect(await w.redis.hget(keys.schedules, "x")).toBe(stored);
  expect(await api.call("GET", "/v1/schedules/x/result?timeout=10ms")).toMatchObject({
    status: 202,
    body: { state: "PENDING" },
  });
});

test.each([
  ["order=next", 700],
  ["", 700],
  ["prefix=s1", 111],
  ["search=S69", 11],
])("paging by %j gives each of %i once", async (query, count) => {
  const w = await world({ lead: false, shards: 3 });
  await w.app.scheduleMany(
    range(700).map((n) => ({ code: `s${n}`, cron: `0 0 29 2 ${n % 2 ? "*" : "?"}`, run: add(n) })),
  );
  await w.app.pause("s1");
  const api = await serveApi(w.url, { CARILLON_SHARDS: "3" });
  const codes = [];
  for (let cursor = ""; cursor !== undefined; ) {
    const { body } = await api.call("GET", `/v1/schedules?limit=90&${query}&cursor=${cursor}`);
    expect(body.schedules.length).toBeLessThanOrEqual(90);
    codes.push(...body.schedules.map(({ code }) => code));
    cursor = body.cursor;
  }
  expect([codes.length, new Set(codes).size]).toEqual([count, count]);
  if (query === "order=next") expect(codes.at(-1)).toBe("s1");
});

test("readiness and the metrics follow a link to Redis that falls silent, while health stays", async () => {
  const w = await world({ lead: false });
  const proxy = await startProxy(w.port);
  const api = await serveApi(proxy.url, { REDIS_READ_TIMEOUT: "2" });
  const status = async (path) => (await api.call("GET", path)).status;
  await w.run(add(1, 1));
  const { raw } = await api.call("GET", "/metrics");
  for (const line of [
    "lateness_seconds_count 1",
    'hand_overs_total{protocol="vecna"} 1',
    'tasks_total{task="add",outcome="success"} 1',
    "leader 1",
    "backlog 0",
  ]) {
    expect(raw).toContain(`\ncarillon_${line}\n`);
  }
  proxy.silence(true);
  expect([await status("/readyz"), await status("/healthz"), await status("/v1/status")]).toEqual([503, 200, 503]);
  expect((await api.call("GET", "/metrics")).raw).toMatch(/^(?![\s\S]*carillon_backlog)[\s\S]*carillon_redis_up 0/);
  proxy.silence(false);
  await until(async () => (await status("/readyz")) === 200);
});

test("events reach the library and the stream, and a listener that throws breaks nothing", async () => {
  const w = await world({ lead: false });
  const api = await serveApi(w.url);
  const [all, ended] = [[], []];
  await w.app.on("*", () => arithmetic.fail([]));
  await w.app.on("*", (event) => all.push(event.type));
  const stop = await w.app.on("run.ended", (event) => ended.push(event));
  let streamed = "";
  (await api.open("GET", "/v1/events"))
    .on("error", () => {})
    .on("data", (text) => {
      streamed += text;
    });
  await until(() => streamed.includes(": listening"));
  await w.app.send(add(1), { code: "a" });
  await until(() => ended.length);
  stop();
  await w.app.send(task("nobody", [], { queue: "q" }), { code: "b" });
  await until(() => all.length === 5);
  await w.app.cancel("b");
  await until(() => all.length === 7 && streamed.split("data: ").length === 8);
  expect(all.slice(5).sort()).toEqual(["run.ended", "schedule.canceled"]);
  expect(ended).toEqual([
    { type: "run.ended", code: "a", at: expect.any(Date), runId: (await w.latest("a")).id, state: "SUCCESS" },
  ]);
  expect(streamed).toContain(`data: ${JSON.stringify(ended[0])}\n\n`);
});

test("bash completes commands, nested commands and flags", async () => {
  const complete = (...words) =>
    succeed("bash", [
      "-c",
      `source <("$0" "$1" completion bash); COMP_WORDS=(carillon "\${@:2}"); COMP_CWORD=$(($# - 1)); _carillon; echo "\${COMPREPLY[@]}"`,
      process.execPath,
      CLI,
      ...words,
    ]);
  expect(await Promise.all([complete("re"), complete("dead", "p"), complete("apply", "f.yml", "--pr")])).toEqual([
    "resume resume-queue retry\n",
    "purge\n",
    "--prune\n",
  ]);
});

test("a schedule that is read and put back stays on its queue and protocol, whatever the server's own are", async () => {
  const w = await world();
  const api = await serveApi(w.url);
  const run = { chain: [add(1), task("add", [2], { onError: [add(3)] })] };
  await (await w.connect({ defaultQueue: "theirs" })).schedule({ code: "queue", every: "1h", run });
  await (await w.connect({ protocol: "celery" })).schedule({ code: "protocol", every: "1h", run });
  const putBack = async (code) =>
    api.call("PUT", `/v1/schedules/${code}`, { body: (await api.call("GET", `/v1/schedules/${code}`)).body });

  expect((await putBack("queue")).status).toBe(200);
  await w.app.schedule(await w.app.get("queue"));
  await w.app.trigger("queue");
  await w.depth(1, "theirs");
  expect((await w.latest("queue")).steps.map(({ queue }) => queue)).toEqual(["theirs", "theirs", "theirs"]);

  const before = await w.redis.hget(keys.schedules, "protocol");
  expect(await putBack("protocol")).toMatchObject({ status: 400, raw: expect.stringContaining("other settings") });
  expect(await w.redis.hget(keys.schedules, "protocol")).toBe(before);
  await expect(w.app.schedule({ code: "..", run })).rejects.toThrow("code: must be more than dots");
});
