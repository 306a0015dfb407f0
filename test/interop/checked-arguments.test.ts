import { expect, test } from "vitest";
import { succeed } from "../support/command.js";
import { installedPackage } from "../support/package.js";
import { celeryWorld } from "./celery.js";

test("from the packed package, a declared task in a chain reaches a real Celery with the arguments that were checked", async () => {
  const [cwd, w] = [await installedPackage(), await celeryWorld("default")];
  await w.celery.worker();
  const program = `
    import { Carillon, chain, defineTasks } from "carillon";
    const tasks = defineTasks({ add() {}, describe() {} });
    const app = await Carillon.connect({ broker: process.argv[1], protocol: "celery" });
    for (const next of [tasks.task("describe", ["ada"]), tasks.step("describe", ["ada"])])
      console.log(...(await app.result((await app.send(chain(tasks.task("add", [7]), next))).code)));
    await app.close();`;
  expect(await succeed(process.execPath, ["--input-type=module", "-e", program, w.url], { cwd })).toBe(
    "'ada'\n7 'ada'\n",
  );
});
