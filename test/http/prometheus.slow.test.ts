import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { serveApi } from "../support/api.js";
import { carillon, ROOT, succeed } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { add, world } from "../support/world.js";

test("promtool accepts the metrics of a scheduler and of a worker, and the alert rules, whose metrics all exist", async () => {
  const [w, cwd] = [await world({ lead: false }), temporaryFolder()];
  const api = await serveApi(w.url);
  const [, workerUrl] = await carillon(["worker", `${ROOT}examples/tasks.mjs`, "--port", "0", "--broker", w.url]).says(
    /"url":"([^"]+)"/,
  );
  await w.run(add(1));
  const pages = await Promise.all([api.url, workerUrl].map(async (url) => (await fetch(`${url}/metrics`)).text()));
  for (const page of pages) {
    writeFileSync(join(cwd, "metrics"), page);
    await succeed("sh", ["-c", "promtool check metrics < metrics"], { cwd });
    expect(page.match(/^(?!#|carillon_).+/gm)).toBeNull();
  }
  expect(await succeed("promtool", ["check", "rules", `${ROOT}examples/alerts.yml`])).toContain("7 rules found");
  const used = (await succeed("cat", [`${ROOT}examples/alerts.yml`])).match(/carillon_\w+/g);
  expect(used.filter((name) => !pages[0].includes(`\n${name}`))).toEqual([]);
});
