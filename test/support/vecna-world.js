// A Redis with the keys that a real Vecna producer left.
import { carillon } from "./command.js";
import { fixture } from "./fixtures.js";
import { world } from "./world.js";

export const VECNA = fixture("vecna-keys.jsonl");
export const DEFINITIONS = VECNA.find(({ key }) => key === "").value;
export const [CHORD, GROUP, CHAIN] = [
  "chord_HWUFNLeN8CXXMrnm0dUhl",
  "group_MaN0ISHizckz8mZ2ozJOg",
  "task_544GD_GoC_rDXYY2VuEAf",
];

export async function vecnaWorld() {
  const w = await world({ lead: false });
  for (const { key, type, value } of VECNA) {
    if (type === "string") await w.redis.set(key, value);
    if (type === "hash") await w.redis.hset(key, value);
    if (type === "zset") await w.redis.zadd(key, ...value.toReversed());
  }
  const run = async (...args) => {
    const { status, stdout } = await carillon([...args, "--broker", w.url, "--json"]).ended;
    return { status, items: JSON.parse(stdout) };
  };
  const parked = async () =>
    (await w.redis.zrange("delayed_tasks", 0, -1)).map((text) => ({ text, ...JSON.parse(text) }));
  return { ...w, parked, import: (...args) => run("import", "vecna", ...args) };
}
