import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { queueKeys } from "../../src/brokers/redis/keys.js";
import { group, task } from "../../src/index.js";
import { carillon } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { range, until } from "../support/wait.js";
import { QUEUE, world } from "../support/world.js";

const [TASKS, KILLS] = [10_000, 15];

test("with workers killed throughout 10,000 tasks, all complete, and only those in flight at a kill run again", async () => {
  const [w, cwd] = [await world(), temporaryFolder()];
  // Each start is written down before the handler goes on, and every worker stalls after its share, to await its death.
  writeFileSync(
    join(cwd, "tasks.mjs"),
    `import { appendFileSync } from "node:fs";
     let left = Number(process.env.SHARE);
     export default { lease: "4s", tasks: { async work([n]) {
       appendFileSync("starts", n + "\\n");
       if (--left === 100) console.log("well under way");
       await new Promise((resolve) => left < 0 || setTimeout(resolve, n % 3));
       return n;
     } } };`,
  );
  const start = (share) => carillon(["worker", "tasks.mjs", "--broker", w.url], { cwd, env: { SHARE: String(share) } });
  const { code } = await w.app.send(group(range(TASKS).map((n) => task("work", [n]))));
  const inFlight = [];
  const workers = range(2).map(() => start(600));
  for (const kill of range(KILLS)) {
    const victim = workers.shift();
    await victim.says(/well under way/);
    await victim.stop("SIGKILL");
    for (const key of await w.redis.keys(queueKeys(QUEUE).held(`*:${victim.pid}:*`))) {
      inFlight.push(...(await w.redis.hvals(key)).map((text) => JSON.parse(text).Args[0].value));
    }
    if (kill < KILLS - 2) workers.push(start(600));
  }
  for (const _ of range(2)) start(Number.POSITIVE_INFINITY);
  expect(await w.app.result(code)).toEqual(range(TASKS));
  await until(async () => (await w.redis.keys(queueKeys(QUEUE).held("*"))).length === 0);

  const allowed = range(TASKS).map(() => 1);
  for (const n of inFlight) allowed[n]++;
  const starts = readFileSync(join(cwd, "starts"), "utf8").trim().split("\n");
  for (const n of starts) allowed[n]--;
  expect(range(TASKS).filter((n) => allowed[n] < 0)).toEqual([]);
  expect(starts.length).toBeGreaterThan(TASKS);
  expect(inFlight.length).toBeLessThanOrEqual(KILLS * 10);
  console.log(
    `${KILLS} kills caught ${inFlight.length} tasks in flight, of which ${starts.length - TASKS} started again`,
  );
});

test("the step of a dead worker is lost in the end, though no other worker is there to put it back", async () => {
  const w = await world({ lostAfter: 500 });
  await w.app.send(task("job"), { code: "x" });
  const message = JSON.stringify(await w.take());
  const { held, workers } = queueKeys(QUEUE);
  await w.redis.multi().zadd(workers, 1, "dead").hset(held("dead"), `0:0:${QUEUE}`, message).exec();
  await expect(w.app.result("x")).rejects.toThrow(/^lost/);
});
