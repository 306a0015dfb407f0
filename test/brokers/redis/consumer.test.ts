import { expect, test } from "vitest";
import { range } from "../../support/wait.js";
import { world } from "../../support/world.js";

test("a list that the ACL forbids fails a batch of settlements before any of its messages is let go", async () => {
  const w = await world({ lead: false });
  await w.redis.call("ACL", "SETUSER", "narrow", "on", ">secret", "+@all", "&*", "~carillon:*", "~work", "~allowed");
  const app = await w.connect({ broker: `redis://narrow:secret@127.0.0.1:${w.port}` });
  const route = { protocol: "vecna", queue: "work" };
  const consumer = app.store.brokers.home.nodeWorkers.consume(route, { name: "one", lease: 60_000 });
  await w.redis.rpush("work", "first", "second");
  const [first, second] = (await consumer.claim(2)).claimed;
  const sending = ({ ticket }, list, count) => ({
    ticket,
    fate: "done",
    dispatches: range(count).map((n) => ({ id: `${n}`, list, message: `${n}` })),
  });

  // The call is so long that it is packed, and then only some of its keys are declared.
  const many = sending(first, "allowed", 1500);
  const outcomes = await Promise.allSettled([many, sending(second, "forbidden", 1)].map((one) => consumer.settle(one)));
  expect(outcomes.map(({ reason }) => reason.code)).toEqual(["REDIS_REFUSED", "REDIS_REFUSED"]);
  expect([await consumer.settle(many), await w.redis.llen("allowed")]).toEqual(["settled", 1500]);
});
