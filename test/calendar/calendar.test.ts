import { CronExpressionParser } from "cron-parser";
import fc from "fast-check";
import { DateTime } from "luxon";
import { describe, expect, test } from "vitest";
import { readDuration } from "../../src/calendar/duration.js";
import { catchUp } from "../../src/calendar/missed.js";
import { nextRuns } from "../../src/calendar/next-runs.js";
import { seriesOf } from "../../src/calendar/timing.js";
import { fixture } from "../support/fixtures.js";
import { iso, runs } from "../support/timings.js";

const seeded = (numRuns) => ({ seed: 20261221, numRuns });

describe.each([
  ["vecna-specs.jsonl", 525],
  ["clock-changes.jsonl", 360],
])("%s", (file, size) => {
  test("every case gives the recorded instants", () => {
    const cases = fixture(file);
    expect(cases).toHaveLength(size);
    const actual = cases.map((c) => ({ ...c, next: runs({ cron: c.spec, timezone: c.zone }, c.after, c.next.length) }));
    expect(actual).toEqual(cases);
  });
});

describe("specs", () => {
  test.each([
    ["*/20 * * * * *", ["2027-01-01T00:00:20Z", "2027-01-01T00:00:40Z"]],
    ["0 0 * * 7", ["2027-01-03T00:00:00Z", "2027-01-10T00:00:00Z"]],
    ["0 0 * * SAT-SUN", ["2027-01-02T00:00:00Z", "2027-01-03T00:00:00Z", "2027-01-09T00:00:00Z"]],
    ["0 0 * * 5/1", ["2027-01-02T00:00:00Z", "2027-01-08T00:00:00Z"]],
    ["0 0 L * *", ["2027-01-31T00:00:00Z", "2027-02-28T00:00:00Z"]],
    ["0 0 L-1,15 2 *", ["2027-02-15T00:00:00Z", "2027-02-27T00:00:00Z", "2028-02-15T00:00:00Z"]],
    ["0 0 * * friL", ["2027-01-29T00:00:00Z", "2027-02-26T00:00:00Z"]],
    ["0 0 * 2 1#5", ["2044-02-29T00:00:00Z", "2072-02-29T00:00:00Z", "2112-02-29T00:00:00Z"]],
    ["@every 1h30m", ["2027-01-01T01:30:00Z", "2027-01-01T03:00:00Z"]],
    ["@every 1500ms", ["2027-01-01T00:00:01Z", "2027-01-01T00:00:02Z"]],
    ["@every 10us", ["2027-01-01T00:00:01Z"]],
    ["  cron_tz=asia/tokyo\t0  6 * * ? ", ["2027-01-01T21:00:00Z"]],
  ])("%j", (cron, expected) => {
    expect(runs({ cron }, "2027-01-01T00:00:00Z", expected.length)).toEqual(expected);
  });

  test("H is fixed by the code, stays in its range and spreads codes out", () => {
    const first = (code) => nextRuns({ code, cron: "H H(2-4) * * *" }, { after: "2027-01-01", count: 1 })[0];
    const instants = Array.from({ length: 300 }, (_, index) => first(`code-${index}`));
    expect(new Set(instants.map((instant) => instant.getUTCHours()))).toEqual(new Set([2, 3, 4]));
    expect(new Set(instants.map(Number)).size).toBeGreaterThan(120);
    // Stored schedules rely on this value: it must not change between releases.
    expect(runs({ code: "report", cron: "H/20 H * * *" }, "2027-01-01", 3)).toMatchInlineSnapshot(`
      [
        "2027-01-01T19:04:00Z",
        "2027-01-01T19:24:00Z",
        "2027-01-01T19:44:00Z",
      ]
    `);
  });

  test.each([
    [{ cron: "0 0 30 2 *" }, /^cron: .* never fires/],
    [{ cron: "0 */0 * * *" }, /^cron: "\*\/0" in the hour field needs a step/],
    [{ cron: "5 4" }, /^cron: "5 4" has 2 fields/],
    [{ cron: "" }, /^cron: is empty/],
    [{ cron: "60 * * * *" }, /minute field is outside 0-59/],
    [{ cron: "0 0 0 1 1 ? 2030-2028" }, /runs backwards/],
    [{ cron: "0 0 * * 1#6" }, /week from 1 to 5/],
    [{ cron: "@dayly" }, /did you mean "@daily"/],
    [{ cron: "@every 90" }, /no unit/],
    [{ cron: `${"1,".repeat(600)}1 * * * *` }, /limit of 1024 characters/],
    [{ cron: "* * * * *", timezone: "Mars/Base" }, /^timezone: "Mars\/Base" is not a known time zone/],
    [{ cron: "TZ=Europe/Berln * * * * *" }, /did you mean "Europe\/Berlin"/],
    [{ cron: "* * * * *", every: "1s" }, /^every: cannot be combined with cron/],
    [{ every: 0 }, /^every: must be at least 1ms/],
    [{ in: Number.NaN }, /^in: must be at least/],
    [{ at: "01/02/2027" }, /^at: .* is ambiguous/],
    [{ at: "2027-02-30" }, /^at: .* not a day and time that exists/],
    [{ at: new Date("no") }, /^at: is an invalid Date/],
  ])("refuses %j", (when, message) => {
    expect(() => nextRuns(when)).toThrow(message);
  });

  test("an instant without an offset is read in the schedule's zone, under the rule for clock changes", () => {
    const at = (text) => runs({ at: text, timezone: "Europe/Berlin" }, "2027-01-01", 5);
    expect(at("2027-07-01 06:00")).toEqual(["2027-07-01T04:00:00Z"]);
    expect(at("2027-03-28T02:30")).toEqual(["2027-03-28T01:30:00Z"]);
    expect(at("2027-10-31T02:30")).toEqual(["2027-10-31T00:30:00Z"]);
    expect(at("2027-10-31T02:30+01:00")).toEqual(["2027-10-31T01:30:00Z"]);
  });

  test("a day that a zone skipped runs once", () => {
    expect(runs({ cron: "0 12 * * *", timezone: "Pacific/Apia" }, "2011-12-29T00:00:00Z", 3)).toEqual([
      "2011-12-29T22:00:00Z",
      "2011-12-30T22:00:00Z",
      "2011-12-31T22:00:00Z",
    ]);
  });

  test("durations", () => {
    expect(["90s", "1h30m", "2d", "1.5h", " 1h 5ms ", 250].map((text) => readDuration(text, "milliseconds"))).toEqual([
      90_000, 5_400_000, 172_800_000, 5_400_000, 3_600_005, 250,
    ]);
    expect(() => readDuration(90, "refused")).toThrow("90 has no unit");
    expect(() => readDuration("-5s", "refused")).toThrow("is not a duration");
  });
});

describe("properties", () => {
  const changes = fc.constantFrom(
    ["America/New_York", "2027-03-14T07:00Z"],
    ["America/New_York", "2027-11-07T06:00Z"],
    ["America/Santiago", "2027-04-04T03:00Z"],
    ["America/Santiago", "2027-09-05T04:00Z"],
    ["Australia/Lord_Howe", "2027-04-03T15:00Z"],
    ["Australia/Lord_Howe", "2027-10-02T15:30Z"],
    ["Antarctica/Troll", "2027-03-28T01:00Z"],
    ["Antarctica/Troll", "2027-10-31T01:00Z"],
  );
  const some = (values) => fc.subarray(values, { minLength: 1 });
  const HOUR = 3_600_000;

  test("around a clock change, the occurrences are those of the rule, from wherever they are asked", () => {
    const hours = fc.option(some([0, 1, 2, 3, 4, 23]));
    const ask = fc.integer({ min: -30 * HOUR, max: 5 * HOUR });
    fc.assert(
      fc.property(changes, some([0, 15, 30, 45]), hours, ask, ([timezone, at], minutes, hours, shift) => {
        const change = Date.parse(at);
        const offset = (instant) => DateTime.fromMillis(instant, { zone: timezone }).offset * 60_000;
        const [before, after] = [offset(change - 1), offset(change)];
        const expected = new Set();
        for (let wall = change - 72 * HOUR; wall < change + 72 * HOUR; wall += HOUR / 4) {
          const date = new Date(wall);
          if (!minutes.includes(date.getUTCMinutes()) || (hours && !hours.includes(date.getUTCHours()))) continue;
          const real = [wall - before < change && wall - before, wall - after >= change && wall - after].filter(
            Boolean,
          );
          for (const instant of hours ? [real[0] ?? wall - before] : real) expected.add(instant);
        }
        const wanted = [...expected]
          .sort()
          .filter((instant) => instant > change + shift && instant < change + 40 * HOUR);
        const cron = `${minutes} ${hours ?? "*"} * * *`;
        expect(runs({ cron, timezone }, new Date(change + shift), wanted.length)).toEqual(wanted.map(iso));
      }),
      seeded(600),
    );
  });

  test("a rare spec gives the same instant asked months ahead as asked a moment before", () => {
    const ahead = fc.integer({ min: 1, max: 300 * 24 * HOUR });
    fc.assert(
      fc.property(changes, fc.nat(4), fc.constantFrom(0, 15, 30), ahead, ([timezone, at], hour, minute, lead) => {
        const day = DateTime.fromISO(at, { zone: timezone });
        const when = { cron: `${minute} ${hour} ${day.day} ${day.month} *`, timezone };
        const [near] = nextRuns(when, { after: new Date(day.toMillis() - 30 * HOUR) });
        expect(nextRuns(when, { after: new Date(near - lead) })[0]).toEqual(near);
      }),
      seeded(300),
    );
  });

  test("seconds, L and # agree with cron-parser", () => {
    const days = fc.oneof(
      fc.constant("L * *"),
      fc.nat(6).map((day) => `* * ${day}L`),
      fc.tuple(fc.nat(6), fc.integer({ min: 1, max: 5 })).map(([day, week]) => `* * ${day}#${week}`),
    );
    const after = fc.integer({ min: 1.7e9, max: 2e9 }).map((seconds) => new Date(seconds * 1000));
    fc.assert(
      fc.property(fc.nat(59), fc.nat(23), days, after, (second, hour, days, after) => {
        const cron = `${second} 7 ${hour} ${days}`;
        const theirs = CronExpressionParser.parse(cron, { currentDate: after, tz: "UTC" }).take(3);
        expect(runs({ cron }, after, 3)).toEqual(theirs.map((date) => iso(date.getTime())));
      }),
      seeded(200),
    );
  });

  test("catching up agrees with walking every occurrence", () => {
    const timing = fc.oneof(
      fc
        .constantFrom("*/7 * * * * *", "* * * * *", "* 5 * * * *", "0 */3 * * *")
        .map((cron) => ({ cron, timezone: "UTC" })),
      fc.integer({ min: 5000, max: HOUR }).map((every) => ({ every })),
      fc.constant({}),
    );
    const policy = fc.record({ missed: fc.constantFrom("once", "skip", "all"), grace: fc.nat(120_000) });
    fc.assert(
      fc.property(timing, policy, fc.nat(8 * HOUR), (timing, policy, late) => {
        const series = seriesOf(timing, "", 1.8e12);
        const due = series(1.8e12 - 1);
        const now = due + late;
        const all = [];
        for (let next = due; next <= now; next = series(next)) all.push(next);
        const missed = all.filter((instant) => now - instant > policy.grace);
        const kept = { skip: 0, all: 100, once: missed.length === all.length ? 1 : 0 }[policy.missed];
        const dropped = missed.slice(0, Math.max(0, missed.length - kept));
        expect(catchUp(series, { due, now, most: 1000 }, policy)).toEqual({
          send: all.slice(dropped.length),
          dropped: dropped.length > 0 ? { from: due, to: dropped.at(-1) } : undefined,
          next: series(now),
        });
      }),
      seeded(1000),
    );
  });
});

describe("missed runs", () => {
  const at = (time) => Date.parse(`2027-01-01T${time}Z`);
  const everyMinute = seriesOf({ cron: "* * * * *", timezone: "UTC" }, "", 0);
  const outage = { due: at("08:30"), now: at("10:21:30"), most: 1000 };

  test.each(["skip", "once"])("%s adds nothing to an occurrence within grace", (missed) => {
    expect(catchUp(everyMinute, outage, { missed }).send).toEqual([at("10:21")]);
  });

  test("all sends the latest 100 before it", () => {
    const { send, next } = catchUp(everyMinute, outage, { missed: "all" });
    expect([send.length, send[0], send[99], send[100], next]).toEqual([
      101,
      ...["08:41", "10:20", "10:21", "10:22"].map(at),
    ]);
  });

  test("a year's outage of an every-second schedule is not walked", () => {
    const series = seriesOf({ cron: "* * * * * *", timezone: "Europe/Berlin" }, "", 0);
    let calls = 0;
    const counted = (after) => ++calls && series(after);
    const { send } = catchUp(
      counted,
      { due: at("00:00"), now: at("00:00") + 365 * 86_400_000, most: 1000 },
      { missed: "all" },
    );
    expect(send).toHaveLength(161);
    expect(calls).toBeLessThan(1000);
  });
});
