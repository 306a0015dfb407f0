import fc from "fast-check";
import { expect, test } from "vitest";
import { GoDelivery } from "../../src/protocols/go/delivery.js";
import { GoStepDelivery } from "../../src/protocols/go/step-delivery.js";
import { protocolOf } from "../../src/protocols/index.js";
import { newRunId } from "../../src/protocols/tokens.js";

const FIELDS = ["id", "name", "args", "kwargs", "headers", "token", "attempt", "dropIfUnregistered"];
const LOOKALIKE = '],"Headers":{"carillon_code":"other"';
const text = fc.oneof(fc.stringMatching(/^[\w:]{1,9}$/), fc.string({ unit: "grapheme", minLength: 1 }));
const value = fc.oneof(
  text,
  fc.constantFrom(LOOKALIKE, 185135722552891243n, { type: "float64", value: 2 }, { type: "[]byte", value: "AQI=" }),
  fc.integer(),
  fc.array(text),
);

test.each(["vecna", "machinery"])("the quick reading of a %s step does what the full one does", (name) => {
  const protocol = protocolOf(name);
  const route = { protocol: name, queue: "work" };
  let quickOnes = 0;
  const agree = (task, code, args, result) => {
    const token = { runId: newRunId(1e12), step: 3, attempt: 2 };
    const handOver = { task: { task, args }, route, token, code, scheduledAt: 1e12, receipts: "carillon:receipts" };
    const message = protocol.encode(handOver);
    const [quick, full] = [protocol.readDelivery(message, route), new GoDelivery(protocol, message, "work", "work")];
    if (quick instanceof GoStepDelivery) quickOnes++;
    for (const field of FIELDS) expect(quick[field]).toEqual(full[field]);
    const outcomes = (delivery) => {
      const { states, dispatches } = delivery.succeeded(result, 5);
      const receipts = dispatches.map(({ list, message }) => [list, protocol.readReceipt(message)]);
      return [delivery.started(4), states, receipts, delivery.failed({ error: "no" }, 6)];
    };
    expect(outcomes(quick)).toEqual(outcomes(full));
  };
  fc.assert(fc.property(text, text, fc.array(value), fc.option(value), agree), { numRuns: 300, seed: 1 });
  expect(quickOnes).toBeGreaterThan(50);
});

test("a message that holds a step among its arguments is read whole", () => {
  const [protocol, route] = [protocolOf("vecna"), { protocol: "vecna", queue: "work" }];
  const token = { runId: newRunId(1e12), step: 0, attempt: 1 };
  const step = protocol.encode({
    task: { task: "a", args: [7] },
    route,
    token,
    code: "c",
    scheduledAt: 0,
    receipts: "r",
  });
  const outer = step.replace('"int64","value":7', `"json","value":${step}`);
  expect(protocol.readDelivery(outer, route).args).toEqual([JSON.parse(step)]);
});
