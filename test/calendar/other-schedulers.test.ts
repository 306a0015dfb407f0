// Specs as the users of Quartz, AWS, Spring and node-cron write them.
import { describe, expect, test } from "vitest";
import { nextRuns } from "../../src/calendar/next-runs.js";
import { seriesOf } from "../../src/calendar/timing.js";
import { fixture } from "../support/fixtures.js";
import { iso, notesOf, runs, wordsOf } from "../support/timings.js";

/** 1 January 2027 is a Friday. */
const from2027 = (cron, count) => runs({ cron }, "2026-12-31T23:59:59Z", count).map((text) => text.slice(5, 16));

test("Quartz's and AWS's specs give the instants that Quartz gives", () => {
  const cases = fixture("quartz-and-aws.jsonl");
  expect(cases).toHaveLength(199);
  expect(cases.map((c) => ({ ...c, next: runs(c, c.after, c.next.length) }))).toEqual(cases);
});

test("a stored spec has the instants that it had in the release of format 1", () => {
  const cases = fixture("released-specs.jsonl");
  expect(cases).toHaveLength(400);
  const actual = cases.map((c) => {
    const series = seriesOf(c, c.code, 0);
    return { ...c, next: [c.after, ...c.next.slice(0, -1)].map((after) => iso(series(Date.parse(after)))) };
  });
  expect(actual).toEqual(cases);
});

describe("accepted", () => {
  test.each([
    ["0 0 LW * *", ["01-29T00:00", "02-26T00:00", "03-31T00:00"]],
    ["0 0 15W 5,8 *", ["05-14T00:00", "08-16T00:00"]],
    ["0 0 1W 5 *", ["05-03T00:00"]],
    ["0 0 31W * *", ["01-29T00:00", "03-31T00:00", "05-31T00:00"]],
    ["0 0 L-1W 1 *", ["01-29T00:00"]],
    ["0 22-2 1 * *", ["01-01T00:00", "01-01T01:00", "01-01T02:00", "01-01T22:00", "01-01T23:00", "02-01T00:00"]],
    ["0 21-4/3 1 * *", ["01-01T00:00", "01-01T03:00", "01-01T21:00", "02-01T00:00"]],
    ["0 0 * * FRI-MON", ["01-01T00:00", "01-02T00:00", "01-03T00:00", "01-04T00:00", "01-08T00:00"]],
    ["0 0 1 NOV-FEB *", ["01-01T00:00", "02-01T00:00", "11-01T00:00", "12-01T00:00"]],
    ["0 0 * * sunday", ["01-03T00:00"]],
    ["0 0 * Sept Tues-Thursday", ["09-01T00:00", "09-02T00:00", "09-07T00:00"]],
    ["0-10/5,5,10-11 0 * * *", ["01-01T00:00", "01-01T00:05", "01-01T00:10", "01-01T00:11"]],
    ["0 0 21 ? * FRI *", ["01-01T21:00", "01-08T21:00"]],
    ["0 0 8 ? * 2#1 *", ["01-04T08:00"]],
    ["0 0 8 ? * L *", ["01-02T08:00"]],
    ["0 /30 8 * * ? *", ["01-01T08:00", "01-01T08:30"]],
    ["cron(30 6 ? * MON-SAT *)", ["01-01T06:30", "01-02T06:30", "01-04T06:30"]],
    ["TZ=Asia/Tokyo cron(0 12 * * ? *)", ["01-01T03:00"]],
    ["rate(5 minutes)", ["01-01T00:04", "01-01T00:09"]],
    ["rate(1 day)", ["01-01T23:59"]],
  ])("%s", (cron, expected) => {
    expect(from2027(cron, expected.length)).toEqual(expected);
  });

  test("a spec ends with its last year, however far off its first is", () => {
    expect(runs({ cron: "0 0 0 29 2 ? 2100-2110" }, "2027-01-01", 5)).toEqual([
      "2104-02-29T00:00:00Z",
      "2108-02-29T00:00:00Z",
    ]);
  });

  test("a spec that follows real time keeps a repeated hour that is its very last", () => {
    const when = { cron: "0 15 * 3 4 ? 2027", timezone: "America/Santiago" };
    expect(runs(when, "2027-04-04T02:00:00Z", 5)).toEqual(["2027-04-04T02:15:00Z", "2027-04-04T03:15:00Z"]);
  });

  test.each(["cron(H 0 * * ? *)", "0 H(22-2) * * *"])("H in %s differs by code", (cron) => {
    const firsts = Array.from({ length: 50 }, (_, n) => runs({ cron, code: `c${n}` }, "2027-01-01T12:00Z", 1)[0]);
    expect(new Set(firsts).size).toBeGreaterThan(4);
    expect(firsts.filter((text) => !/T(2[23]|0[0-2])/.test(text))).toEqual([]);
  });
});

describe("refused", () => {
  test.each([
    ["0 12 * * ? *", 'write "cron(0 12 * * ? *)" or "0 12 * * *"'],
    ["0 12 ? * 2 *", 'write "cron(0 12 ? * 2 *)". '],
    ["0 12 * * * 2027", 'write "cron(0 12 * * * 2027)"'],
    ["0 9 * * 1-5 2027", 'write "cron(0 9 * * MON-FRI 2027)"'],
    ["0 9 * * MON-FRI *", 'or "0 9 * * MON-FRI"'],
    ["0 0 12 ? * L", 'write "0 0 12 ? * L *"'],
    ["0 9, 17 * * *", 'write "0 9,17 * * *"'],
    ["0 9 ,12, 17 * * *", 'write "0 9,12,17 * * *"'],
    ["0 0 0 ? * 0 *", "count from Sunday = 1"],
    ["0 0 0 1 * MON *", "need ? for one of them"],
    ["0 0 0 ? * MON/2 *", "which Quartz would ignore"],
    ["0 0 0 * * ? 1969", "outside 1970-2199"],
    ["0 0 0 29 2 ? 2027", "never fires"],
    ["0 0 30W 2 *", "never fires"],
    ["0 0 32W * *", '"32W" in the day of month field is outside 1-31'],
    ["0 0 * * sundae", "is not a number, a range or a known name"],
    ["cron(0 12 * * ?)", "has 5 fields; cron(…) has six"],
    ["rate(5 weeks)", "minutes, hours or days"],
    ["rate(0 minutes)", "minutes, hours or days"],
    ["at(2027-01-01T06:00:00)", 'give "2027-01-01T06:00:00" as at'],
    ["FREQ=DAILY;BYHOUR=9", "give it as rrule"],
  ])("%s", (cron, message) => {
    expect(() => nextRuns({ cron })).toThrow(message);
    expect(() => nextRuns({ cron })).toThrow(/^cron: /);
  });
});

describe("notes", () => {
  test.each([
    ["*/90 * * * *", "write every: 90m"],
    ["0 */5 * * *", "write every: 5h"],
    ["0 0 */2 * *", "FREQ=DAILY;INTERVAL=2"],
    ["0 0 1 */5 *", "FREQ=MONTHLY;INTERVAL=5"],
    ["0 0 8 ? * 2#1", 'write "0 0 8 ? * 2#1 *"'],
    ["0 0 0 1-7 * MON", "Spring and Celery want both"],
    ["0 0 9 * * 1 *", "counted from Sunday = 1"],
    ["0 9 * * 1-5 *", 'or "0 9 * * MON-FRI"'],
    ["0 9, 17 * *", "begins a new field"],
    ["*-5 * * * *", "read as * alone"],
    ["TZ=UTC+2 0 0 * * *", "POSIX"],
  ])("%s has one", (cron, note) => {
    expect(notesOf({ cron })).toEqual([expect.stringContaining(note)]);
  });

  test.each(["*/15 */6 * */3 1-5", "5-50/7 * * * *", "0 0 8 ? * MON#1", "0 0 8 ? * 2#1 *", "0 8 ? * 2", "@weekly"])(
    "%s has none",
    (cron) => expect(notesOf({ cron })).toEqual([]),
  );

  test("a note leaves the reading as cron's, and the rule that it offers has Spring's", () => {
    expect(from2027("0 0 8 ? * 2#1", 1)).toEqual(["01-05T08:00"]);
    expect(from2027("0 0 0 1-7 * MON", 8).at(-1)).toBe("01-11T00:00");
    const [, rrule] = /rrule: (\S+)/.exec(notesOf({ cron: "0 30 9 1-7 * MON" })[0]);
    expect(runs({ rrule }, "2027-01-01", 2)).toEqual(["2027-01-04T09:30:00Z", "2027-02-01T09:30:00Z"]);
  });
});

test.each([
  ["*/90 * * * *", "Every hour"],
  ["*/45 * * * *", "At 0 and 45 minutes past the hour"],
  ["0 */5 * * *", "At 00:00, 05:00, 10:00, 15:00 and 20:00"],
  ["0 0/5 14,18 * * MON", "Every 5 minutes, in hours 14 and 18, only on Monday"],
  ["*/15 * * * *", "Every 15 minutes"],
  ["0 0 8 ? * 2#1 *", "At 08:00, on the 1st Monday of the month"],
  ["0 0 1,LW * *", "At 00:00, on day 1 and the last weekday of the month"],
  ["0 0 13 * FRI", "At 00:00, on day 13 of the month, and also on Friday"],
  ["cron(0 6 ? NOV-FEB 6-2 2027)", "At 06:00, Friday through Monday, November through February, only in 2027"],
  ["rate(2 hours)", "Every 2h"],
])("%s is described as it fires", (cron, words) => {
  expect(wordsOf({ cron })).toBe(words);
});
