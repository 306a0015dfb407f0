// Listings of codes, which come in the order of their bytes from any number of shards.
import { expect, test } from "vitest";
import { collect, range, until } from "../support/wait.js";
import { add, keys, world } from "../support/world.js";

// JavaScript's own order would put the emoji before U+FFFD.
const BEGINNINGS = ["B", "a", "a*", "a\0", "z", "é", "日本", "\ufffd", "😀"];
const CODES = BEGINNINGS.flatMap((beginning) => range(80).map((index) => `${beginning}${index}`)).sort((one, other) =>
  Buffer.compare(Buffer.from(one), Buffer.from(other)),
);

const listed = async (w, prefix) => (await collect(w.app.list({ prefix }))).map(({ code }) => code);

async function paged(w, query) {
  const codes = [];
  let cursor;
  do {
    const page = await w.app.admin.schedules({ prefix: "", search: "", ...query, cursor });
    codes.push(...(await collect(page.schedules)).map(({ code }) => code));
    cursor = page.cursor;
  } while (cursor);
  return codes;
}

test.each([1, 4])("with %i shards, list, pages and cancelPrefix follow the order of the codes", async (shards) => {
  const w = await world({ shards, lead: false });
  await w.app.scheduleMany(CODES.toReversed().map((code) => ({ code, every: "1h", run: add(1) })));
  const under = (prefix) => CODES.filter((code) => code.startsWith(prefix));
  for (const prefix of ["", "a", "a*", "a\0", "日", "😀", "😀7", "b"]) {
    expect(await listed(w, prefix), prefix).toEqual(under(prefix));
    expect(await paged(w, { prefix, limit: 70 }), prefix).toEqual(under(prefix));
  }
  expect(await paged(w, { search: "É7", limit: 3 })).toEqual(under("é7"));
  expect(await paged(w, { search: "79", limit: 2 })).toEqual(CODES.filter((code) => code.endsWith("79")));
  expect((await w.app.cancelPrefix("a")).codes).toEqual(under("a"));
  expect(await listed(w)).toEqual(CODES.filter((code) => !code.startsWith("a")));
});

test("half of a character is no prefix, and cancels nothing", async () => {
  const w = await world({ lead: false });
  await w.app.schedule({ code: "\ufffd", every: "1h", run: add(1) });
  const refusal = { code: "INVALID_INPUT", problems: [{ field: "prefix" }] };
  await expect(w.app.cancelPrefix("😀".slice(0, 1))).rejects.toMatchObject(refusal);
  await expect(listed(w, "😀".slice(0, 1))).rejects.toMatchObject(refusal);
  expect(await listed(w)).toEqual(["\ufffd"]);
});

test("a code with only an open run is cancelled by its prefix but not listed, and leaves the index when it ends", async () => {
  const w = await world();
  await w.app.send(add(1), { code: "a:ends" });
  const message = await w.take();
  await w.app.send(add(1), { code: "a:open" });
  await w.app.schedule({ code: "a:paused", every: "1h", run: add(1) });
  await w.app.pause("a:paused");
  await w.depth(1);
  const reached = async () => (await w.app.cancelPrefix("a:", { dryRun: true })).codes;
  expect([await listed(w), await reached()]).toEqual([["a:paused"], ["a:ends", "a:open", "a:paused"]]);
  await w.fail(message, "no");
  await until(async () => (await w.latest("a:ends")).state === "FAILURE");
  expect(await reached()).toEqual(["a:open", "a:paused"]);
  await w.app.retry("a:ends");
  await w.depth(2);
  expect(await w.app.cancelPrefix("a:")).toEqual({ codes: ["a:ends", "a:open", "a:paused"], withdrawn: 2, running: 0 });
  expect(await w.redis.exists(keys.codes)).toBe(0);
});
