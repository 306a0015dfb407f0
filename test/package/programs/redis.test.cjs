// Jest runs a test in a realm of its own, in which a date or an error that Node has made fails `instanceof`.
const { expect, test } = require("@jest/globals");
const { Carillon, CarillonError, nextRuns, task } = require("carillon");
const { dashboardHandler } = require("carillon/dashboard");

const at = structuredClone(new Date("2090-01-02T03:04:05Z"));

test.each([
  ["node", [at.toJSON(), "AQI="]],
  ["celery", [at.toJSON(), "AQI="]],
])("a date and bytes reach a worker on %s", async (protocol, expected) => {
  const app = await Carillon.connect({ broker: process.env.BROKER, protocol });
  try {
    const describe = ([date, bytes]) => [date.toJSON(), Buffer.from(bytes).toString("base64")];
    await Promise.all([app.scheduler().start(), app.worker({ tasks: { describe } }).start()]);
    const { code } = await app.send(task("describe", [at, Buffer.from([1, 2])]));
    expect(await app.result(code)).toEqual(expected);
    expect((await app.send(task("describe"), { at })).next.getTime()).toBe(at.getTime());
    await expect(app.result("nobody")).rejects.toBeInstanceOf(CarillonError);
    expect(typeof dashboardHandler(app)).toBe("function");
  } finally {
    await app.close();
  }
});

test("a rule is read", () => {
  const [first] = nextRuns({ rrule: "FREQ=MONTHLY;BYDAY=-1FR", start: "2090-01-01" }, { count: 1 });
  expect(first.toJSON()).toBe("2090-01-27T00:00:00.000Z");
});
