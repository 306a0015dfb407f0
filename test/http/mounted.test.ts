// The dashboard's API inside another app. test/package has it in Express and Fastify, with a browser.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { fastify } from "fastify";
import { expect, onTestFinished, test } from "vitest";
import { dashboardHandler, dashboardPlugin } from "../../dist/http/mounted.js";
import { Carillon, task } from "../../dist/index.js";
import { startRedis } from "../support/redis.js";

const YEARLY = { cron: "0 0 1 1 *", run: task("report") };

async function connect() {
  const errors = [];
  const logger = { debug() {}, info() {}, warn() {}, error: (fields) => errors.push(fields.error) };
  const app = await Carillon.connect({ broker: (await startRedis()).url, protocol: "node", logger });
  onTestFinished(() => app.close());
  return { app, errors };
}

const callerAt = (base) => async (method, path, body, headers) => {
  const response = await fetch(base + path, { method, headers, body: body && JSON.stringify(body) });
  return { status: response.status, body: await response.json() };
};

async function mounted(options, before = () => {}) {
  const { app, errors } = await connect();
  const handler = dashboardHandler(app, options);
  const server = createServer(async (request, response) => {
    await before(request);
    await handler(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { app, errors, call: callerAt(`http://127.0.0.1:${server.address().port}`) };
}

test("a user is held to a prefix, and nobody is refused", async () => {
  const { app, call } = await mounted({
    user: async ({ headers: { tenant } }) => tenant && { name: tenant, prefix: `${tenant}:` },
  });
  await app.schedule({ code: "two:a", ...YEARLY });
  expect((await call("PUT", "/v1/schedules/one:a", YEARLY, { tenant: "one" })).status).toBe(200);
  expect((await call("DELETE", "/v1/schedules/two:a", undefined, { tenant: "one" })).status).toBe(403);
  expect((await call("GET", "/v1/schedules")).status).toBe(403);
  const { body } = await call("GET", "/v1/schedules", undefined, { tenant: "one" });
  expect(body.schedules.map(({ code }) => code)).toEqual(["one:a"]);
});

test.each([
  [() => ({ name: "ada", prefix: undefined }), "prefix: has no value"],
  [() => Object.create({ name: "ada", prefix: undefined }), "prefix: has no value"],
  [() => ({ name: "ada", access: null }), "access: has no value"],
  [() => ({ name: "ada", prefix: "" }), "prefix: must not be empty"],
  [() => ({ name: "ada", acess: "read" }), "acess: is not a known key"],
  [() => true, "must be an object"],
  [() => Promise.reject(Object.assign(new Error("no session store"), { statusCode: 400 })), "no session store"],
])("a user function that goes wrong lets nobody in, and only the log has the cause: %#", async (user, cause) => {
  const { app, errors, call } = await mounted({ user });
  const { status, body } = await call("PUT", "/v1/schedules/a", YEARLY);
  expect([status, body.code, await app.get("a")]).toEqual([500, "INTERNAL", undefined]);
  expect(errors).toEqual([expect.stringContaining(cause)]);
});

test("another site is refused, and the app's own page is not, even if a proxy has changed the Host header", async () => {
  const { call } = await mounted();
  const put = async (site) =>
    (await call("PUT", "/v1/schedules/a", YEARLY, { origin: "https://app.invalid", "sec-fetch-site": site })).status;
  expect([await put("cross-site"), await put("same-site"), await put("same-origin")]).toEqual([403, 403, 200]);
  expect((await call("GET", "/v1/schedules", undefined, { "sec-fetch-site": "cross-site" })).status).toBe(403);
});

test("a body that the app has read, or that is too large, is refused with the reason", async () => {
  const { call } = await mounted({}, (request) => request.headers.parse && text(request));
  expect((await call("PUT", "/v1/schedules/a", YEARLY, { parse: "yes" })).body.detail).toContain("body parser");
  const large = { run: task("report", ["x".repeat(1024 * 1024)]) };
  expect((await call("PUT", "/v1/schedules/a", large)).body.detail).toContain("limit of 1 MiB");
});

test("an empty body that the app has read does no harm", async () => {
  const { app, call } = await mounted({}, text);
  await app.schedule({ code: "a", ...YEARLY });
  const { status } = await call("POST", "/v1/schedules/a/pause", undefined, { "content-type": "application/json" });
  expect([status, (await app.get("a")).paused]).toEqual([200, expect.any(Date)]);
});

test("in Fastify, the prefix may hold a parameter, and the app's own routes still get their JSON", async () => {
  const { app } = await connect();
  const web = fastify({ forceCloseConnections: true });
  onTestFinished(() => web.close());
  const user = ({ params: { team } }) => ({ name: team, prefix: `${team}:` });
  web.register(dashboardPlugin(app, { user }), { prefix: "/teams/:team/jobs" });
  web.post("/echo", async ({ body }) => body);
  const call = callerAt(await web.listen({ port: 0, host: "127.0.0.1" }));
  const json = { "content-type": "application/json" };
  expect((await call("PUT", "/teams/red/jobs/v1/schedules/red:a%2Fb", YEARLY, json)).body.code).toBe("red:a/b");
  expect((await call("GET", "/teams/blue/jobs/v1/schedules?limit=1")).body.schedules).toEqual([]);
  const page = await web.inject("/teams/red/jobs?from=/a");
  expect([page.statusCode, page.headers.location]).toEqual([302, "./jobs/?from=/a"]);
  expect((await call("POST", "/echo", { a: 1 }, json)).body).toEqual({ a: 1 });
});

test("a wrong app or option is refused at once", async () => {
  const { app } = await connect();
  expect(() => dashboardHandler(Promise.resolve(app))).toThrow("app: must be what Carillon.connect resolves to");
  expect(() => dashboardPlugin(app, { user: "ada" })).toThrow("options.user: must be a function");
  expect(() => dashboardPlugin(app, { user: undefined })).toThrow("options.user:");
  expect(() => dashboardHandler(app, { usr() {} })).toThrow('did you mean "user"');
});
