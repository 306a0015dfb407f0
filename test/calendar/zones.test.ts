import { IANAZone } from "luxon";
import { expect, test } from "vitest";
import { nextRuns } from "../../src/calendar/next-runs.js";
import { notesOf, runs, timingOf } from "../support/timings.js";

const noon = (timezone) => runs({ cron: "0 12 1 1,7 *", timezone }, "2026-12-30", 2).map((text) => text.slice(11, 16));

/** Each abbreviation that keeps working, with the zone that its writer expects. */
const KEPT = {
  AET: "Australia/Sydney",
  AGT: "America/Argentina/Buenos_Aires",
  BET: "America/Sao_Paulo",
  CAT: "Africa/Maputo",
  CET: "Europe/Paris",
  CNT: "America/St_Johns",
  CTT: "Asia/Shanghai",
  EAT: "Africa/Nairobi",
  EET: "Europe/Athens",
  GB: "Europe/London",
  GMT: "UTC",
  HST: "Pacific/Honolulu",
  IET: "America/Indiana/Indianapolis",
  JST: "Asia/Tokyo",
  MET: "Europe/Paris",
  NET: "Asia/Yerevan",
  NZ: "Pacific/Auckland",
  PLT: "Asia/Karachi",
  PNT: "America/Phoenix",
  PRC: "Asia/Shanghai",
  PRT: "America/Puerto_Rico",
  PST: "America/Los_Angeles",
  ROC: "Asia/Taipei",
  ROK: "Asia/Seoul",
  UCT: "UTC",
  UTC: "UTC",
  VST: "Asia/Ho_Chi_Minh",
  WET: "Europe/Lisbon",
};
const NOTED = { CST: "America/Chicago", EST: "UTC-5", IST: "Asia/Kolkata", MST: "UTC-7" };
const REFUSED = {
  ACT: "Australia/Sydney",
  ART: "America/Argentina/Buenos_Aires",
  AST: "America/Halifax",
  BST: "Europe/London",
  ECT: "America/Guayaquil",
  MIT: "Pacific/Marquesas",
  NST: "America/St_Johns",
  SST: "Asia/Singapore",
};

test("every abbreviation that the runtime takes has been decided on", () => {
  const letters = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"];
  const pairs = letters.flatMap((first) => letters.map((second) => first + second));
  const names = [...pairs, ...pairs.flatMap((pair) => letters.map((third) => pair + third))];
  const decided = Object.keys({ ...KEPT, ...NOTED, ...REFUSED });
  expect(names.filter((name) => IANAZone.isValidZone(name)).sort()).toEqual(decided.sort());
});

test.each(Object.entries({ ...KEPT, ...NOTED }))("%s is %s", (timezone, meant) => {
  expect(noon(timezone)).toEqual(noon(meant));
  expect(notesOf({ cron: "@daily", timezone })).toHaveLength(timezone in NOTED ? 1 : 0);
});

test.each(Object.entries(REFUSED))("%s is refused, and %s is among the zones offered", (timezone, meant) => {
  const offers = (field) => new RegExp(`^${field}: "${timezone}" stands for several zones.*write .*${meant}`);
  expect(() => nextRuns({ cron: "@daily", timezone: timezone.toLowerCase() })).toThrow(offers("timezone"));
  expect(() => nextRuns({ rrule: "FREQ=DAILY", timezone })).toThrow(offers("timezone"));
  expect(() => nextRuns({ at: "2030-01-01 06:00", timezone })).toThrow(offers("timezone"));
  expect(() => nextRuns({ cron: `CRON_TZ=${timezone} @daily` })).toThrow(offers("cron"));
});

test.each([
  ["UTC+2", "UTC+02:00", "10:00"],
  ["+02:00", "UTC+02:00", "10:00"],
  ["gmt -3", "UTC-03:00", "15:00"],
  ["+0530", "UTC+05:30", "06:30"],
  ["UTC−00:30", "UTC-00:30", "12:30"],
  ["UTC+00:00", "UTC", "12:00"],
])("%s is a fixed offset", (timezone, stored, time) => {
  expect(timingOf({ cron: "@daily", timezone }).timezone).toBe(stored);
  expect([...noon(timezone), ...noon(stored)]).toEqual(Array(4).fill(time));
});

test("Etc/GMT+2 keeps its meaning, with a note on its sign", () => {
  expect(noon("Etc/GMT+2")).toEqual(["14:00", "14:00"]);
  expect(notesOf({ cron: "@daily", timezone: "Etc/GMT+2" })).toEqual([expect.stringContaining("2 hours behind UTC")]);
});

test.each([
  ["W. Europe Standard Time", 'did you mean "Europe/Berlin"'],
  ["pacific daylight time", 'did you mean "America/Los_Angeles"'],
  ["/mozilla.org/20050126_1/America/New_York", 'did you mean "America/New_York"'],
  ["EDT", 'did you mean "America/New_York"'],
  ["cest", 'did you mean "Europe/Berlin"'],
  ["UTC+15", "or an offset such as"],
  ["UTC+5.30", "or an offset such as"],
])("%s is refused with a hint", (timezone, hint) => {
  expect(() => nextRuns({ cron: "@daily", timezone })).toThrow(hint);
});
