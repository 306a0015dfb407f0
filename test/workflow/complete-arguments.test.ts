// What a task from `defineTasks` is given after another step. test/interop has the same on a real Celery.
import { expect, test } from "vitest";
import { chain, chord, defineTasks, group, task } from "../../src/index.js";
import { TestApp } from "../../src/testing/index.js";

const tasks = defineTasks({
  charge: ([cents]) => cents,
  mail: (args, { previous }) => `${args}/${previous}`,
});
const [charge, mail] = [tasks.task("charge", [7]), tasks.task("mail", ["ada"])];

async function resultOn(protocol, workflow) {
  const app = new TestApp({ protocol, tasks: tasks.handlers });
  return app.result((await app.send(workflow)).code);
}

test.each([
  ["celery", "ada/undefined"],
  ["vecna", "ada,7/undefined"],
  ["machinery", "ada,7/undefined"],
  ["node", "ada/7"],
])("on %s, the task after a charge of 7 gets %s", async (protocol, expected) => {
  expect(await resultOn(protocol, chain(charge, mail))).toBe(expected);
});

test("on Celery, it gets its own arguments wherever it stands, unless it asks for the result", async () => {
  expect(await resultOn("celery", chord([charge], mail))).toBe("ada/undefined");
  expect(await resultOn("celery", chain(charge, group(chain(mail))))).toEqual(["ada/undefined"]);
  expect(await resultOn("celery", chain(charge, tasks.step("mail", ["ada"])))).toBe("7,ada/undefined");
  const mutable = tasks.task("mail", ["ada"], { immutable: false });
  expect(await resultOn("celery", chain(charge, mutable))).toBe("7,ada/undefined");
});

test.each(["celery", "vecna", "node"])(
  "on %s, a task that stands first is stored as a plain one is",
  async (protocol) => {
    const app = new TestApp({ protocol });
    await app.send(task("charge", [7]), { code: "a", in: "1h" });
    expect((await app.send(charge, { code: "a", in: "1h" })).action).toBe("unchanged");
  },
);
