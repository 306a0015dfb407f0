// What a service receives from an HTTP target, and what becomes of its reply.
import { gzipSync } from "node:zlib";
import { Webhook } from "standardwebhooks";
import { describe, expect, test } from "vitest";
import { readSettings } from "../../../src/config/settings.js";
import { chain, chord, task } from "../../../src/index.js";
import { reply, startService } from "../../support/service.js";
import { until } from "../../support/wait.js";
import { add, arithmetic, world } from "../../support/world.js";

const SECRET = `whsec_${Buffer.from("a key of thirty-two bytes or so.").toString("base64")}`;
const SOON = { type: "fixed", delay: 1 };
const call = (name, args, options) => task(name, args, { target: "web", ...options });

async function withService(answer, { path = "/tasks/{task}", tasks, ...target } = {}) {
  const service = await startService(answer);
  const targets = { web: { protocol: "http", url: service.origin + path, ...target } };
  return { ...(await world({ targets, tasks })), calls: service.calls, origin: service.origin };
}

describe("a request", () => {
  test("has its step's fields and the configured headers, and a signature that standardwebhooks accepts", async () => {
    const w = await withService(({ body }, response) => reply(response, body.attempt === 1 ? 500 : 200, "é"), {
      path: "/tasks/{task}?key=a%20b",
      secret: SECRET,
      headers: { Authorization: "Bearer abc", "X-Team": "billing" },
    });
    const options = {
      kwargs: { to: "é😀" },
      headers: { "X-Team": "other", "X-Tenant": "7" },
      retries: 1,
      backoff: SOON,
    };
    await w.app.send(call("mail", [1], options), { code: "a code" });
    expect(await w.app.result("a code")).toBe("é");
    const { scheduledAt, steps } = await w.latest("a code");
    const body = { id: steps[0].id, task: "mail", args: [1], kwargs: { to: "é😀" }, previous: null, code: "a code" };
    expect(w.calls.map(({ raw, headers }) => new Webhook(SECRET).verify(raw, headers))).toEqual(
      [1, 2].map((attempt) => ({ ...body, scheduledAt: scheduledAt.toISOString(), attempt })),
    );
    const headers = { "webhook-id": body.id, authorization: "Bearer abc", "x-team": "billing", "x-tenant": "7" };
    expect(w.calls).toMatchObject(Array(2).fill({ method: "POST", url: "/tasks/mail?key=a%20b", headers }));
  });

  test("keeps a task's name inside its path segment", async () => {
    const w = await withService(({ url }, response) => reply(response, 200, url));
    const names = ["../admin", "a?b#c", "//other.example/", "@host", "%2e%2e", "a\\b", "$&", "отчёт 1", "{task}"];
    for (const name of names) expect(await w.run(call(name))).toBe(`/tasks/${encodeURIComponent(name)}`);
    for (const name of [".", ".."]) await expect(w.app.send(call(name))).rejects.toThrow("more than dots");
  });

  test("carries numbers exactly, from the arguments and from an earlier reply", async () => {
    const exact = '{"big":9007199254740993,"whole":2.0,"$carillon.date":"text"}';
    const w = await withService((_, response) => response.end(exact));
    await w.run(chain(call("first", [2n ** 63n, new Date(0), Buffer.from("hi")]), call("second")));
    expect(w.calls[0].raw).toContain('"args":[9223372036854775808,"1970-01-01T00:00:00.000Z","aGk="]');
    expect(w.calls[1].raw).toContain(`"previous":${exact}`);
  });

  test("takes part in workflows with other targets, and an error callback gets the error", async () => {
    const answer = ({ body: { task, args, previous } }, response) =>
      reply(response, task === "fail" ? 400 : 200, task === "sum" ? previous[0] + previous[1] : (args[0] ?? previous));
    const w = await withService(answer, { tasks: arithmetic });
    expect(await w.run(chain(chord([add(1, 1), call("echo", [10])], call("sum")), add(100)))).toBe(112);
    await expect(w.run(call("fail", ["no such order"], { onError: [call("report")] }))).rejects.toThrow();
    expect(w.calls.at(-1).body.previous).toBe(`HTTP 400 from ${w.origin}: "no such order"`);
  });

  test.each([
    [{ headers: { Host: "other.example" } }, '"Host" can be set only in the target\'s settings'],
    [{ headers: { "X-Forwarded-Host": "other.example" } }, "can be set only"],
    [{ headers: { "webhook-id": "1" } }, "is reserved"],
    [{ headers: { a: "b\r\nc: d" } }, "one line of ASCII"],
    [{ queue: "other" }, "queue: has no meaning for the protocol http"],
    [{ priority: 10 }, "priority: must be from 0 to 9"],
    [{ kwargs: { a: [Number.NaN] } }, "kwargs: holds NaN"],
  ])("is refused with %j", (options, message) => {
    const targets = { web: { protocol: "http", url: "http://127.0.0.1:1/" } };
    expect(() => readSettings({ targets, schedules: [{ run: call("a", [], options) }] }, "milliseconds")).toThrow(
      message,
    );
  });
});

describe("a reply", () => {
  test("of 2xx is the result, as JSON if it says so or names no type", async () => {
    const w = await withService(({ body: { args } }, response) =>
      response.writeHead(args[0], args[1] ? { "content-type": args[1] } : {}).end(Buffer.from(args[2], "latin1")),
    );
    const cases = [
      [200, "application/problem+json; charset=utf-8", '{"a":1}', { a: 1 }],
      [201, "", "5", 5],
      [200, "text/plain", "5", "5"],
      [200, "application/json", "not JSON", "not JSON"],
      [200, "text/plain; charset=iso-8859-1", "é", "é"],
      [200, "image/png", "\x89PNG", "iVBORw=="],
      [200, "application/json; charset=utf8mb4", "[1]", [1]],
      [200, "application/json", "9".repeat(2000), "9".repeat(2000)],
      [200, "application/json", `["${"9".repeat(2000)}"]`, ["9".repeat(2000)]],
      [204, "", "", null],
    ];
    for (const [status, type, body, result] of cases)
      expect(await w.run(call("a", [status, type, body]))).toEqual(result);
  });

  test("is retried if it is 408, 429, 5xx or a broken link, and is otherwise final", async () => {
    const w = await withService(({ body: { args } }, response) => {
      if (args[0] === "broken") response.destroy();
      else if (args[0] === "cut") response.writeHead(200, { "content-length": 9 }).write("1", () => response.destroy());
      else reply(response, args[0], "no", { location: "/elsewhere" });
    });
    const attemptsOn = async (ending) => {
      w.calls.length = 0;
      await expect(w.run(call("a", [ending], { retries: 2, backoff: SOON }))).rejects.toThrow(/HTTP \d+|the link to/);
      return [ending, w.calls.length];
    };
    for (const ending of [408, 429, 500, 503, "broken", "cut"]) expect(await attemptsOn(ending)).toEqual([ending, 3]);
    for (const ending of [400, 401, 404, 410, 301, 307]) expect(await attemptsOn(ending)).toEqual([ending, 1]);
  });

  test.each([
    ["seconds", { "retry-after": "1" }],
    [
      "a date on the service's clock",
      { "retry-after": "Sat, 01 Jan 2000 00:00:01 GMT", date: "Sat, 01 Jan 2000 00:00:00 GMT" },
    ],
  ])("with Retry-After in %s puts the retry off, and uses it up", async (_, headers) => {
    const w = await withService((_, response) => reply(response, 429, "later", headers));
    await w.app.send(call("a", [], { retries: 1, backoff: SOON }), { code: "x" });
    await expect(w.app.result("x")).rejects.toThrow("HTTP 429");
    const [{ attempts, sentAt, failures }] = (await w.latest("x")).steps;
    expect([attempts, sentAt - failures[0].at >= 1000]).toEqual([2, true]);
  });

  test("that is compressed is expanded, and an error's body is quoted however long it is, if it comes", async () => {
    const w = await withService(
      ({ body: { task } }, response) => {
        if (task === "gzip") response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync("[1]"));
        else if (task === "long") response.writeHead(400).end("no billing account".padEnd(200_000, "."));
        else response.writeHead(400).write("it never ends");
      },
      { headers: { "X-Team": "billing" } },
    );
    expect(await w.run(call("gzip"))).toEqual([1]);
    await expect(w.run(call("long"))).rejects.toThrow("no billing account...");
    await expect(w.run(call("stalls"))).rejects.toThrow("HTTP 400");
  });

  test("that is too large fails its step for good, unless the result is not wanted", async () => {
    const w = await withService((_, response) => response.write("x".repeat(1024 * 1024 + 1)));
    await expect(w.run(call("a", [], { retries: 3, backoff: SOON }))).rejects.toThrow("over the limit of 1 MiB");
    expect([await w.run(call("a", [], { ignoreResult: true })), w.calls.length]).toEqual([null, 2]);
    await until(() => w.calls.every(({ isOpen }) => !isOpen));
  });

  test("that quotes a secret is shown and logged without it", async () => {
    const echo = ({ url, headers }, response) =>
      reply(response, 401, [url, headers.authorization, headers["x-key"], headers.cookie.split("; ")[1]]);
    const service = await startService(echo);
    const url = `${service.origin.replace("//", "//user:hunter%402@")}/T0123456789/{task}?token=s3cr3t`;
    const w = await world({
      protocol: "http",
      url,
      headers: { "X-Key": "Key k3y-value", Cookie: "a=b; sid=c00kie" },
      secret: SECRET,
    });
    const error = await w.run(task("a")).catch((error) => error.message);
    const login = Buffer.from("user:hunter@2").toString("base64");
    expect([error, service.calls[0].headers.authorization]).toEqual([
      expect.stringContaining("[hidden]"),
      `Basic ${login}`,
    ]);
    const stored = await Promise.all((await w.redis.keys("*")).map((key) => w.redis.dumpBuffer(key)));
    const shown = JSON.stringify([error, w.log.lines, await w.app.admin.diagnose(), stored.join()]);
    for (const secret of ["hunter", login, "s3cr3t", "k3y-value", "c00kie", "T0123456789", SECRET.slice(6)])
      expect(shown).not.toContain(secret);
  });
});

test.each([
  [{}, "targets.web.url: is required"],
  [{ url: "ftp://user:hunter2@host/" }, "targets.web.url: must be a URL"],
  [{ url: "https://{task}.example/" }, "only in its path"],
  [{ url: "https://host/?hunter2={task}" }, "only in its path"],
  [{ url: "https://host/{name}" }, "braces that are not {task}"],
  [{ url: "https://host/%2{task}" }, "just before {task}"],
  [{ url: "https://host/", secret: "hunter2!" }, "targets.web.secret: must be base64"],
  [{ url: "https://host/", secret: null }, "targets.web.secret: has no value"],
  [{ url: "https://host/", "secret:hunter2": null }, "targets.web.secret: has no value"],
  [{ url: "https://host/", headers: { a: 7 } }, "in quotes if it looks like a number"],
  [{ url: "https://host/", secret: "" }, "targets.web.secret: must be base64"],
  [{ url: "https://host/", headers: { "Authorization: hunter2": null } }, "targets.web.headers: has a name"],
  [{ url: "https://host/", headers: { a: "hunter2\n" } }, "one line of ASCII"],
  [{ url: "https://a:hunter2@host/", headers: { Authorization: "b" } }, "give only one"],
  [{ url: "https://host/", queue: "a" }, "targets.web.queue: has no meaning for the protocol http"],
  [{ url: "https://host/", protocol: "celery" }, "targets.web.url: has no meaning for the protocol celery"],
])("the settings %j are refused", (target, message) => {
  const read = () => readSettings({ targets: { web: { protocol: "http", ...target } } }, "refused");
  expect(read).toThrow(message);
  expect(read).not.toThrow("hunter2");
});
