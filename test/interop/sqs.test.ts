// SQS as a broker, on moto. The workers are played by hand here; celery-sqs.test.ts has real ones.
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { Carillon, task } from "../../src/index.js";
import { protocolOf } from "../../src/protocols/index.js";
import { conformance } from "../brokers/conformance.js";
import { startRedis } from "../support/redis.js";
import { ACCOUNT, SECRET, startMoto } from "../support/sqs.js";
import { sqsError, startGate } from "../support/sqs-gate.js";
import { range, recorder, until } from "../support/wait.js";
import { add, arithmetic, world } from "../support/world.js";

let moto;

beforeAll(async () => {
  moto = await startMoto();
});
beforeEach(() => moto.reset());
afterAll(() => moto?.stop());

const textOf = (protocol, { Body }) => (protocol === "celery" ? Buffer.from(Body, "base64").toString() : Body);

async function startedOn(protocol) {
  const [queue, { url }, gate] = ["work", await startRedis(), await startGate(moto.port)];
  await moto.create(queue);
  const broker = moto.brokerAt(gate.port);
  const app = await Carillon.connect({ store: url, broker, protocol, defaultQueue: queue, logger: recorder() });
  onTestFinished(() => app.close());
  const route = app.store.options.targets.get("");
  return {
    broker: app.store.brokers.get(route),
    route,
    isUnordered: true,
    hasNoConnection: true,
    isSlow: true,
    // SQS shows a receipt again after five seconds, so one that is held for that long may be read twice.
    repeatsHeldReceipts: true,
    take: (name) => moto.take(name).then((message) => (message ? textOf(protocol, message) : null)),
    async report(inbox, MessageBody) {
      await until(async () => (await moto.names()).includes(inbox));
      await moto.sqs.sendMessage({ QueueUrl: moto.urlOf(inbox), MessageBody });
    },
    obstruct: () => moto.sqs.deleteQueue({ QueueUrl: moto.urlOf(queue) }).then(() => () => moto.create(queue)),
    async stop() {
      gate.stop();
      return gate.start;
    },
  };
}

conformance("SQS", { protocols: ["celery", "machinery"], abilities: ["queues"], start: startedOn });

/** The target "far" is on SQS, behind a gate. Its queue does not exist at first. */
async function onSqs({ protocol = "machinery", queue = "work", ...target } = {}, options = {}) {
  const gate = await startGate(moto.port);
  const far = { protocol, broker: moto.brokerAt(gate.port), queue, ...target };
  const w = await world({ targets: { far }, tasks: arithmetic, redis: { readTimeout: "2s" }, ...options });
  const next = async (name = queue) => {
    const message = await until(() => moto.take(name));
    const delivery = protocolOf(protocol).readDelivery(textOf(protocol, message), { protocol, queue });
    const answer = async (result) => {
      const [{ list, message: MessageBody }] = delivery.succeeded(result, Date.now()).dispatches;
      await moto.sqs.sendMessage({ QueueUrl: moto.urlOf(list), MessageBody });
    };
    return { ...message, name: delivery.name, args: delivery.args, answer };
  };
  return {
    ...w,
    gate,
    far,
    next,
    send: (name, more, args = []) => w.app.send(task(name, args, { target: "far", ...more }), { code: name }),
    sendAll: (names) => w.app.send({ group: names.map((name) => task(name, [], { target: "far" })) }),
    notice: (text) => until(async () => (await w.app.status()).setAside.find(({ reason }) => reason.includes(text))),
    noNotice: () => until(async () => (await w.app.status()).setAside.length === 0),
    /** The names of all that is on the queue, once a last step has shown that nothing else is on its way. */
    async names() {
      await w.app.send(task("last", [], { target: "far" }));
      const names = [];
      for (let { name } = await next(); name !== "last"; { name } = await next()) names.push(name);
      return names.sort();
    },
  };
}

const refusing = (action, error) => (call) => (call.action === action ? error : undefined);
const DENIED = sqsError(403, "AccessDenied", "not authorized");

describe("SQS in trouble holds only its own steps, says so, and goes on unaided", () => {
  test("without the queue, and a step that is cancelled meanwhile is never sent", async () => {
    const w = await onSqs({}, { shards: 2 });
    const codes = ["kept", ...range(6).map(String)];
    for (const name of codes) await w.send(name);
    await until(async () =>
      (await Promise.all(w.app.store.shards.map(({ keys }) => w.redis.hlen(keys.aside)))).every(Boolean),
    );
    expect((await w.app.status()).setAside).toMatchObject([
      { reason: expect.stringContaining('no queue named "work"') },
    ]);
    expect(await w.run(add(1, 2))).toBe(3);
    expect(JSON.stringify(await w.app.admin.diagnose())).toContain("has no queue named");
    for (const code of codes.slice(1)) await w.app.cancel(code);
    await moto.create("work");
    await w.noNotice();
    expect(await w.names()).toEqual(["kept"]);
  });

  test("while it gives no answer, or refuses the login, and no message shows the login", async () => {
    const w = await onSqs();
    await moto.create("work");
    w.gate.tamper = () => new Promise(() => {});
    await w.send("x");
    await w.notice("is down");
    expect(await w.run(add(1, 2))).toBe(3);
    const quoted = `The signature does not match.\n\nThe Canonical String was\nx-amz-security-token:${SECRET}`;
    w.gate.tamper = () => sqsError(403, "SignatureDoesNotMatch", quoted);
    await w.notice("refused the login: SignatureDoesNotMatch");
    const shown = [await w.app.status(), await w.app.admin.diagnose(), await w.app.admin.queues(), w.log.lines];
    expect(JSON.stringify(shown)).not.toMatch(/sqs(?:\/|%2F)secret/);
    w.gate.tamper = undefined;
    await (await w.next()).answer(7);
    expect(await w.app.result("x")).toBe(7);
    await w.noNotice();
  });

  test("while it takes only part of each batch, and what it took is not repeated", async () => {
    const w = await onSqs();
    await moto.create("work");
    w.gate.tamper = async ({ action, input }, forward) => {
      if (action !== "SendMessageBatch") return undefined;
      const { body } = await forward({ ...input, Entries: input.Entries.slice(0, 4) });
      const Failed = input.Entries.slice(4).map(({ Id }) => ({ Id, Code: "InternalError", SenderFault: false }));
      return { status: 200, body: { ...body, Failed } };
    };
    const names = range(25).map((n) => `${10 + n}`);
    await w.sendAll(names);
    await until(async () => (await w.app.waiting({ target: "far" })).depth >= 25);
    expect(await w.names()).toEqual(names);
  });

  test("while the inbox may not be created; naming another frees the steps that wait", async () => {
    const w = await onSqs({ protocol: "celery" });
    await Promise.all([moto.create("work"), moto.create("answers")]);
    w.gate.tamper = refusing("CreateQueue", DENIED);
    await w.send("x");
    await w.notice("name one in sqs.receipts_queue");
    await w.scheduler.stop();
    expect(await moto.take("work")).toBeUndefined();
    await (await w.connect({ targets: { far: { ...w.far, sqs: { receiptsQueue: "answers" } } } })).scheduler().start();
    await (await w.next()).answer("é☃");
    expect([await w.app.result("x"), await moto.names()]).toEqual(["é☃", ["answers", "work"]]);
    await w.noNotice();
  });

  test("while the receipts may not be read, and no step times out for that", async () => {
    const w = await onSqs();
    await moto.create("work");
    w.gate.tamper = refusing("ReceiveMessage", DENIED);
    await w.send("x", { timeout: 1 });
    await until(async () => (await w.app.waiting({ target: "far" })).depth === 1);
    await (await w.next()).answer(7);
    await w.notice("cannot be read");
    await w.caughtUp();
    w.gate.tamper = undefined;
    expect(await w.app.result("x")).toBe(7);
    await w.noNotice();
  });
});

test("receipts that an earlier leader has left hidden cause no timeout and no skipped run, and silence still times out", async () => {
  const w = await onSqs();
  await moto.create("work");
  await w.send("answered", { timeout: "2s", retries: 1 });
  await w.app.schedule({ code: "nightly", every: "1d", overlap: "skip", run: task("nightly", [], { target: "far" }) });
  await w.rewind("nightly", (await w.now()) - 1000);
  const taken = [await w.next(), await w.next()];
  await w.scheduler.stop();
  for (const { answer } of taken) await answer(7);
  const inbox = moto.urlOf((await moto.names())[0]);
  await moto.sqs.receiveMessage({ QueueUrl: inbox, MaxNumberOfMessages: 10, VisibilityTimeout: 5 });
  await w.rewind("nightly", await w.now());
  await w.send("silent", { timeout: "1s" });
  await w.scheduler.start();
  await expect(w.app.result("silent")).rejects.toThrow("timed out");
  await until(async () => (await w.app.runs("nightly")).length === 2);
  expect([(await w.latest("answered")).steps[0], await w.names()]).toMatchObject([
    { state: "SUCCESS", attempts: 1 },
    ["nightly", "silent"],
  ]);
});

test("an answer that stalls with a receipt in it causes no timeout, also if another target's reader has asked", async () => {
  const w = await onSqs();
  await moto.create("work");
  const app = await w.connect({ targets: { far: w.far, other: w.far } });
  await w.scheduler.stop();
  await app.scheduler().start();
  // A timeout shows that both readers are past the doubt with which they begin.
  const silent = ["far", "other"].map((target) => task("silent", [], { target, timeout: 1, queue: "absent" }));
  await expect(app.result((await app.send({ group: silent })).code)).rejects.toThrow("timed out");
  let hasStalled = false;
  w.gate.tamper = async ({ action, input }, forward) => {
    const answer = await forward(input);
    if (action !== "ReceiveMessage" || !answer.body.Messages?.length || hasStalled) return answer;
    hasStalled = true;
    return new Promise(() => {});
  };
  const before = w.gate.calls.length;
  await until(() => w.gate.calls.slice(before).filter(({ action }) => action === "ReceiveMessage").length >= 2);
  await w.send("x", { timeout: "1500ms", retries: 1 });
  await (await w.next()).answer(7);
  expect([await w.app.result("x"), hasStalled, await w.names()]).toEqual([7, true, []]);
});

test("throttled sends count as an outage, and a refusal to delete stays listed", async () => {
  const w = await onSqs();
  await moto.create("work");
  w.gate.tamper = refusing("SendMessageBatch", sqsError(400, "RequestThrottled", "slow down"));
  await w.send("x");
  await w.notice("is down");
  w.gate.tamper = refusing("DeleteMessageBatch", DENIED);
  await (await w.next()).answer(7);
  expect(await w.app.result("x")).toBe(7);
  await w.notice("refused to delete");
  await w.caughtUp((await w.now()) + 1500);
  expect(JSON.stringify(await w.app.status())).toContain("refused to delete");
});

test.each(["celery", "machinery"])("on %s, a message past the queue's limit fails its step alone", async (protocol) => {
  const w = await onSqs({ protocol });
  await moto.create("work");
  expect(await w.names()).toEqual([]);
  await moto.sqs.setQueueAttributes({ QueueUrl: moto.urlOf("work"), Attributes: { MaximumMessageSize: "8000" } });
  const steps = ["after", "large", "before"].map((name) =>
    task(name, [name === "large" ? "x".repeat(8000) : ""], { target: "far", retries: 3 }),
  );
  await w.app.send({ group: steps }, { code: "x" });
  const failed = await until(async () => (await w.latest("x"))?.steps.find(({ state }) => state === "FAILURE"));
  expect(failed).toMatchObject({ attempts: 1, error: expect.stringContaining("MaximumMessageSize of 8000") });
  expect(await w.names()).toEqual(["after", "before"]);
});

test("a FIFO queue gets a group for each code, and drops a message that is repeated after a lost answer", async () => {
  const w = await onSqs({ queue: "work.fifo" });
  await moto.create("work.fifo");
  w.gate.tamper = async ({ action, input }, forward) => {
    if (action !== "SendMessageBatch") return undefined;
    w.gate.tamper = undefined;
    return forward(input).then(() => null);
  };
  await w.send("plain", {}, ["\uffff"]);
  await until(() => w.gate.calls.filter(({ action }) => action === "SendMessageBatch").length === 2);
  await w.send("with a space");
  await w.send("own", { headers: { MessageGroupId: "customer-7" } });
  const taken = Object.fromEntries([await w.next(), await w.next(), await w.next()].map((one) => [one.name, one]));
  const groups = ["plain", "with a space", "own"].map((name) => taken[name].Attributes.MessageGroupId);
  expect(groups).toEqual(["plain", expect.stringMatching(/^\w{32}$/), "customer-7"]);
  expect([
    taken.plain.args,
    taken.plain.Body.includes("\uffff"),
    JSON.parse(taken.own.Body).BrokerMessageGroupId,
  ]).toEqual([["\uffff"], false, "customer-7"]);
  const names = range(25).map((n) => `${10 + n}`);
  await w.sendAll(names);
  for (const name of names) expect((await w.next()).name).toBe(name);
});

test("machinery's URL works with the SDK's own login and region, and each shard has its inbox", async () => {
  const gate = await startGate(moto.port);
  const variables = { AWS_ACCESS_KEY_ID: "from-variable", AWS_SECRET_ACCESS_KEY: SECRET, AWS_SESSION_TOKEN: "token" };
  for (const [name, value] of Object.entries({ ...variables, AWS_ENDPOINT_URL: `http://127.0.0.1:${gate.port}` }))
    vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
  await moto.create("work");
  const broker = `http://127.0.0.1:${gate.port}/${ACCOUNT}`;
  const w = await onSqs({ broker, sqs: { receiptsQueue: "answers" } }, { shards: 2 });
  const codes = range(8).map(String);
  for (const code of codes) await w.send(code);
  for (const _ of codes) await w.next().then(({ name, answer }) => answer(name));
  expect(await Promise.all(codes.map((code) => w.app.result(code)))).toEqual(codes);
  expect(await moto.names()).toEqual(["answers", "answers-1", "work"]);
  expect(gate.calls[0].headers).toMatchObject({
    authorization: expect.stringMatching(/Credential=from-variable\/\d+\/us-east-1\/sqs/),
    "x-amz-security-token": "token",
  });
});
