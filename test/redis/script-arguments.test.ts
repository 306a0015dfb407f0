import { expect, test } from "vitest";
import { Script } from "../../src/redis/script.js";
import { Columns } from "../../src/redis/script-arguments.js";
import { startRedis } from "../support/redis.js";
import { range } from "../support/wait.js";

const FIELDS = {
  list: "key",
  spare: "key?",
  name: "text",
  note: "text?",
  count: "number",
  limit: "number?",
  isOn: "flag",
  items: [{ key: "key", tags: ["text"], at: "number?" }],
  last: "text",
};
const ECHO = new Script("return cjson.encode({ args = args, keys = KEYS })", FIELDS);

test("a script finds each argument under its name, with its type, and every key is declared", async () => {
  const { redis } = await startRedis();
  const items = [
    { key: "k1", tags: ["", "é\r\n", "3"], at: 1_800_000_000_000 },
    { key: "k2", tags: ["x"] },
  ];
  const all = { list: "l", spare: "", name: "", note: "n", count: 0, limit: -1.5, isOn: true, items, last: "end" };
  expect(JSON.parse(await ECHO.run(redis, all))).toEqual({ args: all, keys: ["l", "", "k1", "k2"] });

  const few = { list: "l", name: 7, note: "", count: 2, isOn: false, items: [], last: "end", undeclared: 1 };
  // Lua's JSON writes an empty list as an object.
  expect(JSON.parse(await ECHO.run(redis, few))).toEqual({
    args: { list: "l", name: "7", count: 2, isOn: false, items: {}, last: "end" },
    keys: ["l"],
  });
});

test("so it does in a call that is too long to be sent unpacked", async () => {
  const { redis } = await startRedis();
  const items = range(3000).map((n) => ({ key: `k${n}`, tags: [`é${n}`], at: n }));
  const args = { list: "l", name: "a", count: 1, isOn: true, items, last: "end" };
  expect(JSON.parse(await ECHO.run(redis, args)).args).toEqual(args);
});

test("bytes that are not text pass unchanged", async () => {
  const { redis } = await startRedis();
  const script = new Script("return args.values", { values: ["text"] }, { repliesInBytes: true });
  const values = [Buffer.from([0, 255, 13, 10]), Buffer.from([0xc3])];
  expect(await script.run(redis, { values })).toEqual(values);
});

test("a script that uses an argument which is not declared is refused as it is loaded", () => {
  expect(() => new Script("return args.nmae", { name: "text" })).toThrow("args.nmae");
});

test.each([1, 4000, 4001, 9000])("%i items arrive as a column for each field", async (count) => {
  const { redis } = await startRedis();
  const fields = { items: new Columns({ name: "text", note: "text?" }), texts: ["text"], last: "text" };
  const names = range(count).map((n) => `é${n}`);
  const items = names.map((name, n) => (n % 2 ? { name, note: n } : { name }));
  const reply = await new Script("return cjson.encode(args)", fields).run(redis, { items, texts: names, last: "end" });
  const note = range(count).map((n) => (n % 2 ? `${n}` : ""));
  expect(JSON.parse(reply)).toEqual({ items: { count, name: names, note }, texts: names, last: "end" });
});
