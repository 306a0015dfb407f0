// Whatever Carillon accepts, the workers can read. They are the judges: each message must come back as a receipt.
import { beforeAll, expect, test } from "vitest";
import { arbitraryMessages } from "../support/arbitrary-tasks.js";
import { world } from "../support/world.js";
import { celeryOn } from "./celery.js";
import { buildStandIn, DIALECTS, standIn, unharmed } from "./go.js";

beforeAll(buildStandIn);

test.each(DIALECTS)("every accepted definition gives a valid %s message", async (protocol) => {
  const w = await world({ lead: false });
  const messages = arbitraryMessages(protocol, "add", 6000);
  expect(messages.length).toBeGreaterThan(2000);
  await w.redis.rpush(`${protocol}_tasks`, ...messages);
  await unharmed(await standIn(protocol, w.port).worker(), w.depth(messages.length, "carillon:receipts"));
});

test("every accepted definition gives a valid Celery message", async () => {
  const w = await world({ lead: false });
  const messages = arbitraryMessages("celery", "describe", 1200);
  expect(messages.length).toBeGreaterThan(800);
  await w.redis.lpush("celery", ...messages);
  const worker = await celeryOn(w.url).worker({ prefetch: 50 });
  const undecoded = worker
    .says(/Can't decode|Unrecoverable|unknown message|invalid task/i)
    .then(() => expect.fail(worker.stderr.slice(-3000)));
  undecoded.catch(() => {});
  await Promise.race([undecoded, w.depth(messages.length, "carillon:receipts")]);
});
