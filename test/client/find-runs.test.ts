// Finding runs without their code: in the library, over HTTP and with the command.
import { expect, test } from "vitest";
import { chain, group, task } from "../../src/index.js";
import { serveApi } from "../support/api.js";
import { carillon } from "../support/command.js";
import { steered } from "../support/steered.js";
import { collect, range, until } from "../support/wait.js";
import { add, arithmetic, keys, world } from "../support/world.js";

const FAIL = task("fail");
const UNSERVED = task("add", [], { queue: "unserved" });

const found = (w, filter) => collect(w.app.findRuns(filter));
const codesFound = async (w, filter) => (await found(w, filter)).map(({ code }) => code);
const idsOf = (runs) => runs.map(({ id }) => id);

/** Runs each workflow to its end under its code. Each starts in a later millisecond than the one before. */
async function runInTurn(w, workflows) {
  for (const [code, run] of Object.entries(workflows)) {
    await w.app.send(run, { code });
    await w.app.result(code).catch(() => {});
    const ended = await w.now();
    await until(async () => (await w.now()) > ended);
  }
}

async function allPages(w, filter, limit) {
  const runs = [];
  let cursor;
  do {
    const page = await w.app.admin.findRuns(filter, limit, cursor);
    runs.push(...page.runs);
    cursor = page.cursor;
  } while (cursor);
  return runs;
}

test("runs come newest first and without their steps, and each filter narrows them", async () => {
  const w = await world({ tasks: arithmetic, timezone: "Asia/Tokyo" });
  await runInTurn(w, {
    "a:1": add(1),
    "b:1": chain(add(1), task("fail", ["no"])),
    "a:2": task("echo", [1], { onError: [task("multiply")] }),
    "a:3": FAIL,
  });
  const runs = await found(w);
  expect(runs.map(({ code }) => code)).toEqual(["a:3", "a:2", "b:1", "a:1"]);
  const { steps: _, result: __, ...summary } = await w.latest("b:1");
  expect(runs[2]).toStrictEqual({ ...summary, state: "FAILURE", error: "no" });
  const [from, to] = [runs[2].startedAt, runs[1].startedAt];
  const inTokyo = new Date(Number(to) + 9 * 3_600_000).toISOString().slice(0, -1);
  for (const [filter, codes] of [
    [{ state: "FAILURE" }, ["a:3", "b:1"]],
    [{ state: "success" }, ["a:2", "a:1"]],
    [{ task: "add" }, ["b:1", "a:1"]],
    [{ task: "multiply" }, ["a:2"]],
    [{ task: "ad" }, []],
    [{ prefix: "a:" }, ["a:3", "a:2", "a:1"]],
    [{ from, to }, ["a:2", "b:1"]],
    [{ from: new Date(Number(from) + 1) }, ["a:3", "a:2"]],
    [{ to: new Date(Number(to) - 1) }, ["b:1", "a:1"]],
    [{ from: inTokyo, to: inTokyo }, ["a:2"]],
    [{ state: "FAILURE", task: "fail", prefix: "a", from }, ["a:3"]],
  ])
    expect(await codesFound(w, filter), JSON.stringify(filter)).toEqual(codes);
});

test("unfinished, cancelled and skipped runs are found under the state that they have", async () => {
  const w = await steered({ overlap: "skip", run: UNSERVED });
  await w.app.worker({ tasks: { ...arithmetic, hold: () => new Promise(() => {}) }, stopTimeout: 1 }).start();
  for (const count of [1, 2]) {
    await w.due();
    await until(async () => (await w.states()).length === count);
  }
  await w.app.send(task("hold"), { code: "held" });
  await w.app.send(task("fail", [], { retries: 1, backoff: { type: "fixed", delay: "1h" } }), { code: "again" });
  await w.app.send(UNSERVED, { code: "canceled" });
  await w.depth(2, "unserved");
  await w.app.cancel("canceled");
  await until(
    async () => (await w.latest("held"))?.state === "STARTED" && (await w.latest("again"))?.state === "RETRY",
  );
  const inState = { PENDING: ["x"], SKIPPED: ["x"], STARTED: ["held"], RETRY: ["again"], SUCCESS: [], FAILURE: [] };
  for (const [state, codes] of Object.entries(inState)) expect(await codesFound(w, { state }), state).toEqual(codes);
  expect(await codesFound(w, { state: "CANCELED", task: "add" })).toEqual(["canceled"]);
  expect(idsOf(await found(w, { prefix: "x" }))).toEqual(idsOf(await w.app.runs("x")));
});

test.each([
  ["many steps", (last) => group(...range(40).map(() => add(1)), last)],
  ["a long argument", (last) => chain(task("echo", ["x".repeat(6000)]), last)],
])("a run that is spread for %s is found by its state and its tasks", async (_, workflowWith) => {
  const w = await world();
  await w.app.send(workflowWith(task("fail", ["no"])), { code: "large" });
  await w.depth(1);
  expect(await w.redis.keys(keys.run("*"))).toHaveLength(1);
  expect(await codesFound(w, { state: "PENDING", task: "fail" })).toEqual(["large"]);
  await w.app.worker({ tasks: arithmetic }).start();
  await expect(w.app.result("large")).rejects.toThrow("no");
  expect(await found(w, { state: "FAILURE", task: "fail" })).toMatchObject([{ code: "large", error: "no" }]);
  expect(await found(w, { task: "multiply" })).toEqual([]);
});

test("a retried run is listed once, under its present state", async () => {
  const w = await world();
  await w.app.send(add(1), { code: "x" });
  const states = async () => {
    const lists = await Promise.all([undefined, "FAILURE", "RETRY", "SUCCESS"].map((state) => found(w, { state })));
    return lists.map((runs) => runs.map(({ state }) => state).join());
  };
  for (const error of ["first", "second"]) {
    await w.fail(await w.take(), error);
    await expect(w.app.result("x")).rejects.toThrow(error);
    expect(await states()).toEqual(["FAILURE", "FAILURE", "", ""]);
    await w.app.retry("x");
    await w.depth(1);
    expect(await states()).toEqual(["RETRY", "", "RETRY", ""]);
  }
  await w.succeed(await w.take(), 1);
  await w.app.result("x");
  expect(await states()).toEqual(["SUCCESS", "", "", "SUCCESS"]);
});

test.each([1, 3])("with %i shards, every run comes once and in order, however the pages are cut", async (shards) => {
  const w = await world({ shards, protocol: "node", tasks: arithmetic });
  const kinds = [add(1), FAIL, UNSERVED];
  const schedules = range(900).map((index) => ({ code: `${index % 3}:${index}`, run: kinds[index % 3] }));
  await w.app.scheduleMany(schedules);
  await until(async () => {
    const { schedules: left, steps } = await w.app.status();
    return left === 0 && steps === 300;
  });
  const runs = await Promise.all(schedules.map(({ code }) => w.latest(code)));
  runs.sort((one, other) => other.startedAt - one.startedAt || (one.id < other.id ? 1 : -1));
  expect((await w.redis.keys("carillon:*:page:ended:*")).length).toBeGreaterThan(shards);
  expect(idsOf(await found(w))).toEqual(idsOf(runs));
  expect(idsOf(await allPages(w, {}, 170))).toEqual(idsOf(runs));
  for (const state of ["FAILURE", "PENDING"])
    expect(idsOf(await allPages(w, { state }, 100))).toEqual(idsOf(runs.filter((run) => run.state === state)));
  const [from, to] = [runs[700].startedAt, runs[200].startedAt];
  expect(idsOf(await allPages(w, { from, to, prefix: "0:" }, 70))).toEqual(
    idsOf(runs.filter(({ startedAt, code }) => startedAt >= from && startedAt <= to && code.startsWith("0:"))),
  );
});

test("a damaged run hides no other run, before or after it has been ended", async () => {
  const w = await world({ tasks: arithmetic });
  await runInTurn(w, { first: add(1) });
  // A damaged run has forgotten its page, and gets one that is named by its start rounded down to 64 ms.
  const ended = await w.now();
  await until(async () => (await w.now()) > ended + 64);
  await w.app.send(UNSERVED, { code: "damaged" });
  const message = await w.take("unserved");
  await runInTurn(w, { later: add(1) });
  await w.scheduler.stop();
  await w.redis.hset(keys.runs, (await w.latest("damaged")).id, '1\n"damaged"\nnonsense');
  const paged = async (limit) => (await allPages(w, {}, limit)).map(({ code }) => code);
  expect(await paged(1)).toEqual(["later", "damaged", "first"]);
  await w.scheduler.start();
  await w.succeed(message, 1);
  await until(async () => (await w.redis.exists(keys.runs)) === 0);
  // This makes the first stretch of a walk end at that page, which lies amid the starts of another.
  const [page] = await w.redis.zrange(keys.pages("failed"), 0, 0);
  await w.redis.rpush(keys.page(`failed:${page}`), `${await w.now()}[${"padding".repeat(200)}`);
  expect(await paged(100)).toEqual(["later", "damaged", "first"]);
});

test("codes and prefixes are plain text", async () => {
  const w = await world({ tasks: arithmetic });
  const codes = ["a*", "ab", 'a"\\', "a\n=\t[", "a\0b", "é", "日本", "😀", "\ufffd", "[1,2]", "%w+"];
  await w.app.scheduleMany(codes.map((code, index) => ({ code, run: index % 2 ? FAIL : add(1) })));
  await Promise.allSettled(codes.map((code) => w.app.result(code)));
  await w.app.scheduleMany(codes.map((code) => ({ code, run: UNSERVED })));
  await w.depth(codes.length, "unserved");
  for (const prefix of ["", "a", ...codes]) {
    const wanted = codes.filter((code) => code.startsWith(prefix));
    expect((await codesFound(w, { prefix })).sort(), prefix).toEqual([...wanted, ...wanted].sort());
  }
});

test("bad input names its field", async () => {
  const w = await world({ lead: false });
  for (const [field, filter] of [
    ["state", { state: "failed" }],
    ["task", { task: "" }],
    ["prefix", { prefix: 1 }],
    ["prefix", { prefix: "\ud83d" }],
    ["from", { from: "yesterday" }],
    ["to", { to: new Date(Number.NaN) }],
    ["to", { from: "2030-01-02", to: "2030-01-01" }],
    ["code", { code: "x" }],
  ])
    await expect(found(w, filter), field).rejects.toMatchObject({ code: "INVALID_INPUT", problems: [{ field }] });
});

test("the API gives pages with a cursor, and the command a table", async () => {
  const w = await world({ tasks: arithmetic });
  await runInTurn(w, { "é 1": task("fail", ["first"]), other: FAIL, "é 2": add(1), "é 3": task("fail", ["third"]) });
  const runs = await found(w);
  const command = carillon(["runs", "--broker", w.url, "--state", "failure", "--prefix", "é", "--limit", "1"]).ended;
  const api = await serveApi(w.url);
  const get = (query) => api.call("GET", `/v1/runs?${new URLSearchParams(query)}`);
  const filter = { state: "FAILURE", task: "fail", prefix: "é ", from: runs[3].startedAt.toISOString(), limit: 1 };
  const { body: first } = await get(filter);
  expect(first).toEqual({ runs: [JSON.parse(JSON.stringify(runs[0]))], cursor: expect.any(String) });
  const { status, stdout } = await command;
  expect([status, ...stdout.trim().split("\n")]).toEqual([
    0,
    expect.stringMatching(/^CODE +RUN +STARTED +STATE +ERROR$/),
    expect.stringMatching(`^é 3 +${runs[0].id} .* FAILURE +third$`),
    "There are more; raise --limit to see them.",
  ]);
  // A run that starts between two pages does not move the second.
  await runInTurn(w, { "é 4": FAIL });
  const { body: second } = await get({ ...filter, cursor: first.cursor });
  expect(second).toEqual({ runs: [expect.objectContaining({ code: "é 1", error: "first" })] });
  const unsafe = Buffer.from('{"id":"","startedAt":1e300}').toString("base64url");
  for (const query of [{ cursor: "nonsense" }, { cursor: unsafe }, { state: "x" }, { to: "soon" }, { limit: 0 }])
    expect(await get(query)).toMatchObject({ status: 400, body: { problems: [{ field: Object.keys(query)[0] }] } });
});
