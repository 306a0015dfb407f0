import fc from "fast-check";
import { DateTime } from "luxon";
import { describe, expect, test } from "vitest";
import { nextRuns } from "../../src/calendar/next-runs.js";
import { fixture } from "../support/fixtures.js";
import { iso, notesOf, runs, timingOf, wordsOf } from "../support/timings.js";

const BERLIN = "Europe/Berlin";

test.each([
  ["rrules.jsonl", 150, 5],
  ["rrule-parts.jsonl", 300, 8],
])("%s gives the instants that dateutil gives", (file, size, count) => {
  const cases = fixture(file);
  const nextOf = (c) => {
    try {
      return runs(c, c.after, count);
    } catch (error) {
      return /never fires/.test(error.message) ? [] : error.message;
    }
  };
  expect(cases).toHaveLength(size);
  expect(cases.map((c) => ({ ...c, next: nextOf(c) }))).toEqual(cases);
});

describe("what cron cannot say", () => {
  test("every other Monday stays at 09:00 through the summer", () => {
    const when = { rrule: "FREQ=WEEKLY;INTERVAL=2;BYDAY=MO", start: "2027-01-04 09:00", timezone: BERLIN };
    expect(runs(when, "2027-03-10", 2)).toEqual(["2027-03-15T08:00:00Z", "2027-03-29T07:00:00Z"]);
  });

  test("the last working day", () => {
    const rrule = "FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1;BYHOUR=17";
    expect(runs({ rrule }, "2027-01-01", 2)).toEqual(["2027-01-29T17:00:00Z", "2027-02-26T17:00:00Z"]);
  });

  test("every 3 months", () => {
    const when = { rrule: "FREQ=MONTHLY;INTERVAL=3", start: "2026-11-15 06:00" };
    expect(runs(when, "2027-01-01", 2)).toEqual(["2027-02-15T06:00:00Z", "2027-05-15T06:00:00Z"]);
  });
});

describe("start, COUNT and UNTIL", () => {
  test("start is an occurrence only if it fits, and only then counts", () => {
    const rrule = "FREQ=WEEKLY;BYDAY=MO;COUNT=2";
    const days = (start) => runs({ rrule, start }, "2026-01-01", 5).map((text) => text.slice(5, 10));
    expect(days("2027-01-01 09:00")).toEqual(["01-04", "01-11"]);
    expect(days(new Date("2027-01-04T09:00:00.750Z"))).toEqual(["01-04", "01-11"]);
  });

  test.each([
    ["20270103", 3],
    ["20270103T085959", 2],
    ["20270103T090000", 3],
    ["20270103T080000Z", 3],
    ["20270103T075959Z", 2],
    ["99991231T235959Z", 9],
  ])("UNTIL=%s leaves %i", (until, count) => {
    const when = { rrule: `FREQ=DAILY;UNTIL=${until}`, start: "2027-01-01 09:00", timezone: BERLIN };
    expect(runs(when, "2026-01-01", 9)).toHaveLength(count);
  });

  test.each([
    "DTSTART;TZID=Europe/Berlin:20270104T090000\r\nRRULE:FREQ=WEEKLY;INTER\r\n VAL=2",
    'rrule:freq=weekly; interval=2; dtstart;value=date-time;tzid="europe/berlin":20270104t090000\n',
  ])("%j is stored as a rule, a zone and a start", (rrule) => {
    const start = Date.parse("2027-01-04T08:00Z");
    expect(timingOf({ rrule })).toEqual({ rrule: "FREQ=WEEKLY;INTERVAL=2", timezone: BERLIN, start });
  });
});

test("numbered weeks are those of ISO 8601", () => {
  const dates = nextRuns({ rrule: "FREQ=YEARLY;BYWEEKNO=53;BYDAY=SA" }, { after: "2027-06-01", count: 20 });
  const years = Array.from({ length: 120 }, (_, n) => 2027 + n).filter(
    (y) => DateTime.utc(y, 6).weeksInWeekYear === 53,
  );
  expect(dates.map((date) => DateTime.fromJSDate(date).toUTC().toISOWeekDate())).toEqual(
    years.slice(0, 20).map((year) => `${year}-W53-6`),
  );
});

test("around a clock change, a rule fires when the same spec does", () => {
  const changes = fc.constantFrom(
    ["America/New_York", "2027-03-14T07:00Z"],
    ["America/New_York", "2027-11-07T06:00Z"],
    ["America/Santiago", "2027-04-04T03:00Z"],
    ["America/Santiago", "2027-09-05T04:00Z"],
    ["Australia/Lord_Howe", "2027-04-03T15:00Z"],
    ["Australia/Lord_Howe", "2027-10-02T15:30Z"],
  );
  const some = (values) => fc.subarray(values, { minLength: 1 });
  const [minutes, hours] = [some([0, 15, 30, 45]), fc.option(some([0, 1, 2, 3, 23]))];
  const shift = fc.integer({ min: -3e7, max: 1e7 });
  fc.assert(
    fc.property(changes, minutes, hours, shift, ([timezone, at], minutes, hours, shift) => {
      const after = new Date(Date.parse(at) + shift);
      const rrule = `${hours ? `FREQ=DAILY;BYHOUR=${hours}` : "FREQ=HOURLY"};BYMINUTE=${minutes}`;
      const cron = `${minutes} ${hours ?? "*"} * * *`;
      expect(runs({ rrule, timezone }, after, 40)).toEqual(runs({ cron, timezone }, after, 40));
    }),
    { seed: 20261224, numRuns: 200 },
  );
});

test("a clock change adds no run to a COUNT", () => {
  const when = { rrule: "FREQ=MINUTELY;INTERVAL=30;COUNT=8", start: "2027-10-31 01:00", timezone: BERLIN };
  expect(runs(when, "2027-01-01", 20)).toHaveLength(8);
});

test.each([
  ["FREQ=MINUTELY;INTERVAL=15;COUNT=12", "2027-03-28 01:00", 12],
  ["FREQ=HOURLY;COUNT=5", "2027-03-28 00:00", 5],
  ["FREQ=MINUTELY;INTERVAL=20;COUNT=7", "2027-03-28 02:20", 7],
  ["FREQ=DAILY;BYHOUR=2,3;COUNT=4", "2027-03-27 02:30", 4],
  ["FREQ=DAILY;COUNT=3", "2027-10-31T01:30Z", 3],
])("a clock change takes no run from %s", (rrule, start, count) => {
  expect(runs({ rrule, start, timezone: BERLIN }, "2027-01-01", 20)).toHaveLength(count);
});

test("a start that the clocks skip is an occurrence all the same", () => {
  const fortnightly = { rrule: "FREQ=WEEKLY;INTERVAL=2;BYHOUR=2", start: "2027-03-28 02:30", timezone: BERLIN };
  expect(runs(fortnightly, "2027-01-01", 2)).toEqual(["2027-03-28T01:30:00Z", "2027-04-11T00:30:00Z"]);
  const yearly = { rrule: "FREQ=YEARLY;BYHOUR=0", start: "2027-09-05", timezone: "America/Santiago" };
  expect(runs(yearly, "2027-01-01", 1)).toEqual(["2027-09-05T04:00:00Z"]);
});

test("an old rule is not walked from its start", () => {
  // Walking either would take billions of steps.
  const start = "1970-01-01 00:00:00";
  expect(runs({ rrule: "FREQ=SECONDLY;INTERVAL=7", start }, new Date(7e13), 1)).toEqual([iso(7e13 + 7000)]);
  expect(runs({ rrule: "FREQ=SECONDLY;BYMONTHDAY=-9", start }, "9000-01-01", 1)).toEqual(["9000-01-23T00:00:00Z"]);
});

test.each([
  "FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30",
  "FREQ=SECONDLY;BYMONTH=4;BYMONTHDAY=31",
  "FREQ=SECONDLY;INTERVAL=2;BYSECOND=1",
  "FREQ=SECONDLY;INTERVAL=86398;BYSECOND=1",
  "FREQ=MINUTELY;BYSECOND=0;BYSETPOS=2",
  "FREQ=DAILY;BYHOUR=1;BYSETPOS=2",
  "FREQ=DAILY;INTERVAL=7;BYDAY=MO",
  "FREQ=MONTHLY;INTERVAL=1000000000;BYMONTH=2",
  "FREQ=YEARLY;INTERVAL=4;BYMONTH=2;BYMONTHDAY=29;COUNT=100000",
  "FREQ=DAILY;UNTIL=20261231",
])("%s never fires, and is refused", (rrule) => {
  expect(() => nextRuns({ rrule, start: "2027-01-01" })).toThrow(/^rrule: .* never fires/);
});

test.each([
  [{ rrule: "" }, /^rrule: is empty/],
  [{ rrule: 5 }, /^rrule: must be text/],
  [{ rrule: "0 9 * * *" }, /is not a part of a rule/],
  [{ rrule: "BYDAY=MO" }, /needs FREQ/],
  [{ rrule: "FREQ=FORTNIGHTLY" }, /"FORTNIGHTLY" in FREQ is not one of/],
  [{ rrule: "FREQ=DAILY;BYHOURS=9" }, /did you mean "BYHOUR"/],
  [{ rrule: "FREQ=DAILY;BYHOUR=9;BYHOUR=10" }, /BYHOUR twice/],
  [{ rrule: "FREQ=DAILY;BYHOUR=24" }, /"24" in BYHOUR must lie between 0 and 23/],
  [{ rrule: "FREQ=DAILY;BYHOUR=9-17" }, /"9-17" in BYHOUR is not a whole number/],
  [{ rrule: "FREQ=DAILY;INTERVAL=0" }, /in INTERVAL must lie between/],
  [{ rrule: "FREQ=MONTHLY;BYMONTHDAY=0" }, /names nothing/],
  [{ rrule: "FREQ=WEEKLY;BYDAY=MON" }, /"MON" in BYDAY is not one of/],
  [{ rrule: "FREQ=WEEKLY;BYDAY=2MO" }, /goes only with MONTHLY/],
  [{ rrule: "FREQ=MONTHLY;BYDAY=6MO" }, /a number from 1 to 5/],
  [{ rrule: "FREQ=WEEKLY;BYMONTHDAY=1" }, /BYMONTHDAY cannot go with FREQ=WEEKLY/],
  [{ rrule: "FREQ=YEARLY;BYWEEKNO=1" }, /BYWEEKNO needs BYDAY/],
  [{ rrule: "FREQ=DAILY;BYSETPOS=1" }, /needs another BY part/],
  [{ rrule: "FREQ=DAILY;COUNT=2;UNTIL=20300101" }, /COUNT cannot be combined with UNTIL/],
  [{ rrule: "FREQ=DAILY;UNTIL=20300230" }, /in UNTIL is not a day/],
  [{ rrule: "RRULE:FREQ=DAILY\nEXDATE:20300101T000000Z" }, /has a line for "EXDATE"/],
  [{ rrule: "RRULE:FREQ=DAILY\nRRULE:FREQ=WEEKLY" }, /must hold one RRULE/],
  [{ rrule: "FREQ=WEEKLY;INTERVAL=2;BYDAY=MO" }, /^start: is required .* INTERVAL=2/],
  [{ rrule: "FREQ=MONTHLY" }, /^start: is required .* names no day/],
  [{ rrule: "FREQ=DAILY;COUNT=3" }, /^start: is required .* COUNT/],
  [{ rrule: "FREQ=DAILY", start: "2027-03-28 02:30", timezone: BERLIN }, /^start: .* the clocks skip 02:30/],
  [{ rrule: "FREQ=HOURLY;INTERVAL=6", start: "2027-03-28 02:00", timezone: BERLIN }, /^start: .* the clocks skip/],
  [
    { rrule: "FREQ=SECONDLY;INTERVAL=3601;BYMINUTE=0;BYSECOND=0;COUNT=100000", start: "2027-01-01" },
    /^rrule: its COUNT/,
  ],
  [{ rrule: "DTSTART:1 ".repeat(200) }, /limit of 1024/],
  [{ rrule: "FREQ=DAILY;DTSTART=20270101T000000Z" }, /give that as start/],
  [{ rrule: "DTSTART:20270101T000000Z RRULE:FREQ=DAILY", start: "2027-01-01" }, /^start: cannot be combined/],
  [{ rrule: "DTSTART;TZID=Asia/Tokyo:20270101T000000 RRULE:FREQ=DAILY", timezone: BERLIN }, /^timezone: differs/],
  [{ rrule: "FREQ=DAILY", cron: "@daily" }, /^rrule: cannot be combined with cron/],
])("refuses %j", (when, message) => {
  expect(() => nextRuns(when)).toThrow(message);
});

test.each([
  ["FREQ=WEEKLY;INTERVAL=2", "Every 2 weeks, on Monday, at 09:00, counted from 2027-01-04"],
  [
    "FREQ=MONTHLY;BYDAY=2TU,-1FR;BYHOUR=6,18",
    "Every month, on the 2nd Tuesday and the last Friday, at 06:00 and 18:00",
  ],
  [
    "FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1",
    "Every month, on Monday through Friday, at 09:00, but only the last of those times in the month",
  ],
  ["FREQ=YEARLY;BYMONTHDAY=5", "Every year, on the 5th day of every month, at 09:00"],
  ["FREQ=DAILY;BYMONTHDAY=13;BYDAY=FR", "Every day, on the 13th day of the month if it is Friday, at 09:00"],
  [
    "FREQ=YEARLY;COUNT=3",
    "Every year, on the 4th day of the month, in January, at 09:00, 3 times, counted from 2027-01-04",
  ],
  [
    "FREQ=MINUTELY;BYHOUR=9,10,11;UNTIL=20280101T000000Z",
    "Every minute, in hours 9 through 11, until 2028-01-01 00:00 UTC",
  ],
])("%s in words", (rrule, words) => {
  expect(wordsOf({ rrule, start: "2027-01-04 09:00", timezone: BERLIN })).toBe(words);
});

test("a rule that skips short months has a note, and the rule that it offers does not skip them", () => {
  const start = "2027-01-30";
  const [, cure] = /write (\S+)$/.exec(notesOf({ rrule: "FREQ=MONTHLY", start })[0]);
  const mended = { rrule: `FREQ=MONTHLY;${cure}`, start };
  expect(runs(mended, start, 2)).toEqual(["2027-02-28T00:00:00Z", "2027-03-30T00:00:00Z"]);
  expect([notesOf(mended), notesOf({ rrule: "FREQ=YEARLY", start })]).toEqual([[], []]);
});
