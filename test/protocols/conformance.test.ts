// What every protocol has to do. Its own two sides are played against each other here; test/interop has real workers.
import { describe, expect, test } from "vitest";
import { PROTOCOL_NAMES, protocolOf } from "../../src/protocols/index.js";
import { newRunId, taskIdOf } from "../../src/protocols/tokens.js";
import { resultOf } from "../../src/protocols/values/results.js";

const SCHEDULED_AT = "2030-01-02T03:04:05.006Z";

function deliver(name, given = {}, input = undefined) {
  const [protocol, route] = [protocolOf(name), { protocol: name, queue: "work" }];
  const token = { runId: newRunId(0), step: 12, attempt: 3 };
  const task = { task: "add", ...protocol.readPayload(given) };
  const handOver = {
    task,
    route,
    input,
    token,
    code: 'a "code"',
    scheduledAt: Date.parse(SCHEDULED_AT),
    receipts: "inbox",
  };
  return { token, delivery: protocol.readDelivery(protocol.encode(handOver), route) };
}

/** What a task was given by the steps before it. A protocol passes that either as `previous` or among the arguments. */
function inputOf({ delivery: { previous, args } }) {
  return previous === undefined ? args : [...args, previous];
}

function receiptOf(name, { dispatches }) {
  expect(dispatches.map(({ list }) => list)).toEqual(["inbox"]);
  return protocolOf(name).readReceipt(dispatches[0].message);
}

describe.each(PROTOCOL_NAMES)("%s", (name) => {
  const protocol = protocolOf(name);

  test("a worker learns the task, its arguments and headers, and which attempt of which occurrence it is", () => {
    const args = ["é\n", 2 ** 40, -1.5, true];
    const { token, delivery } = deliver(name, { args, headers: { tenant: "a" } });
    expect(delivery).toMatchObject({ id: taskIdOf(token.runId, 12), name: "add", args, attempt: 3, token });
    expect(delivery.headers).toMatchObject({
      tenant: "a",
      carillon_code: 'a "code"',
      carillon_scheduled_at: SCHEDULED_AT,
    });
  });

  test.each(PROTOCOL_NAMES)("a result reaches the scheduler, and from there a task on %s", (next) => {
    const { token, delivery } = deliver(name);
    const receipt = receiptOf(name, delivery.succeeded("the result", 0));
    expect([receipt.token, resultOf(receipt.outcome.output)]).toEqual([token, "the result"]);
    expect(inputOf(deliver(next, {}, { results: receipt.outcome.output }))).toEqual(["the result"]);
  });

  test("a failure reaches the scheduler with what the handler asked for, and its text reaches a callback", () => {
    const { token, delivery } = deliver(name);
    for (const outcome of [{ error: "no" }, { error: "never", final: true }, { error: "later", retryIn: 5 }])
      expect(receiptOf(name, delivery.failed(outcome, 0))).toMatchObject({ token, outcome });
    expect(inputOf(deliver(name, {}, { error: "no" }))).toEqual(["no"]);
  });

  test.runIf(protocol.states)("it reads the states that it writes, and each task has its own key", () => {
    for (const state of ["STARTED", "RETRY", "SUCCESS", "FAILURE"]) {
      const stored = Buffer.from(protocol.encodeState({ id: "a", name: "add", state, at: 0, error: "no" }));
      expect(protocol.readState(stored).state).toBe(state);
    }
    const route = { protocol: name, queue: "work" };
    expect(protocol.stateKey(route, "a")).not.toBe(protocol.stateKey(route, "b"));
  });

  test.each(["", "text", "[]", "{}", "null"])("%j is no message, no receipt and no state", (text) => {
    expect(() => protocol.readDelivery(text, { protocol: name, queue: "work" })).toThrow();
    expect(() => protocol.readReceipt(text)).toThrow();
    expect(protocol.states?.readState(Buffer.from(text))).toBeUndefined();
  });
});
