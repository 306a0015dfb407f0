// Finds the next wall time of a recurrence rule. The search begins at the time asked for, never at the rule's start.
import { Cache } from "../../base/lists.js";
import { DAY, HOUR, MINUTE, SECOND } from "../duration.js";
import { LAST_INSTANT } from "../instant.js";
import { NEVER, type Pattern } from "../pattern.js";
import type { Zone } from "../zone.js";
import { Budget, lastOfCount } from "./count.js";
import { dayFinderOf } from "./days.js";
import { type FullRule, withDefaults } from "./defaults.js";
import { CLOCK_UNITS, type Rule } from "./rule.js";

/** The calendar repeats itself after 400 years. A rule that has no occurrence for that long has ended. */
const DAYS_TO_SEARCH = 146_097;
/** Past the year 9999, and well within what a Date can hold. */
const MOST_MONTHS = 120_000;

type Search = Pattern["nextWallTime"];

/** The times of day that a rule allows, in order. There can be 86,400, so they are worked out and not listed. */
class Times {
  readonly size: number;

  constructor(private readonly rule: FullRule) {
    this.size = rule.hours.length * rule.minutes.length * rule.seconds.length;
  }

  at(index: number): number {
    const { hours, minutes, seconds } = this.rule;
    const minute = Math.floor(index / seconds.length);
    return (
      (hours[Math.floor(minute / minutes.length)] as number) * HOUR +
      (minutes[minute % minutes.length] as number) * MINUTE +
      (seconds[index % seconds.length] as number) * SECOND
    );
  }

  /** The index of the first at or after `time`, or `size` if there is none. */
  indexFrom(time: number): number {
    let [low, high] = [0, this.size];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.at(middle) < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Gives consecutive numbers to the years, months, weeks or days. */
interface Periods {
  of(day: number): number;
  firstDay(period: number): number;
}

function periodsOf({ frequency, weekStart }: Rule): Periods {
  if (frequency === "DAILY" || frequency === "WEEKLY") {
    // Day 3 was a Sunday.
    const [length, origin] = frequency === "DAILY" ? [1, 0] : [7, 3 + weekStart];
    return { of: (day) => Math.floor((day - origin) / length), firstDay: (period) => origin + period * length };
  }
  const months = frequency === "YEARLY" ? 12 : 1;
  return {
    of(day) {
      const date = new Date(day * DAY);
      return Math.floor(((date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth()) / months);
    },
    firstDay: (period) => (period * months > MOST_MONTHS ? NEVER : Date.UTC(1970, period * months) / DAY),
  };
}

/** How many periods after `period` the next one is that the interval does not skip. */
function wait(period: number, first: number, interval: number): number {
  return (((first - period) % interval) + interval) % interval;
}

/** The indexes that BYSETPOS picks from a set of `size`, in order. */
function picked(positions: readonly number[], size: number): number[] {
  return positions
    .filter((position) => Math.abs(position) <= size)
    .map((position) => (position > 0 ? position - 1 : size + position))
    .sort((one, other) => one - other);
}

function lastDayToSearch(from: number): number {
  return Math.min(Math.floor(from / DAY) + DAYS_TO_SEARCH, LAST_INSTANT / DAY + 1);
}

/** For DAILY and longer. */
function searchByDays(rule: FullRule, start: number, budget: Budget): Search {
  const { interval, positions } = rule;
  const [findDay, times, periods] = [dayFinderOf(rule), new Times(rule), periodsOf(rule)];
  const first = periods.of(Math.floor(start / DAY));
  let latest = { period: Number.NaN, walls: [] as number[] };

  const pickedIn = (period: number, among: readonly number[]): number[] => {
    if (latest.period === period) return latest.walls;
    const [days, last] = [[] as number[], periods.firstDay(period + 1) - 1];
    for (let day = findDay(periods.firstDay(period), last); day !== NEVER; day = findDay(day + 1, last)) days.push(day);
    const walls = picked(among, days.length * times.size).map(
      (index) => (days[Math.floor(index / times.size)] as number) * DAY + times.at(index % times.size),
    );
    budget.spend(days.length + among.length);
    latest = { period, walls };
    return walls;
  };

  return (from) => {
    const last = lastDayToSearch(from);
    for (let day = findDay(Math.floor(from / DAY), last); day !== NEVER; day = findDay(day, last)) {
      budget.spend(1);
      const period = periods.of(day);
      const skipped = wait(period, first, interval);
      if (skipped > 0) day = periods.firstDay(period + skipped);
      else if (positions) {
        const wall = pickedIn(period, positions).find((one) => one >= from);
        if (wall !== undefined) return wall;
        day = periods.firstDay(period + interval);
      } else {
        const index = times.indexFrom(from - day * DAY);
        if (index < times.size) return day * DAY + times.at(index);
        day++;
      }
    }
    return NEVER;
  };
}

/** For HOURLY and shorter. `unit` is the length of a period. */
function searchByClock(rule: FullRule, start: number, unit: number, budget: Budget): Search {
  const { interval, positions } = rule;
  const [findDay, times] = [dayFinderOf(rule), new Times(rule)];
  const first = Math.floor(start / unit);
  const perPeriod = (unit > MINUTE ? rule.minutes.length : 1) * (unit > SECOND ? rule.seconds.length : 1);
  const picks = positions && picked(positions, perPeriod);

  const firstOn = (midnight: number, from: number): number => {
    for (let index = times.indexFrom(from - midnight); index < times.size; ) {
      budget.spend(1);
      const wall = midnight + times.at(index);
      const period = Math.floor(wall / unit);
      const skipped = wait(period, first, interval);
      const place = index % perPeriod;
      const pick = picks ? (picks.find((one) => one >= place) ?? perPeriod) : place;
      if (skipped > 0) index = times.indexFrom((period + skipped) * unit - midnight);
      else if (pick > place) index += pick - place;
      else return wall;
    }
    return NEVER;
  };

  return (from) => {
    const last = lastDayToSearch(from);
    // Days that begin at the same point of the interval have the same times, so each such day is searched once.
    const empty = new Set<number>();
    for (let day = findDay(Math.floor(from / DAY), last); day !== NEVER; day = findDay(day + 1, last)) {
      budget.spend(1);
      const phase = wait((day * DAY) / unit, first, interval);
      if (phase >= DAY / unit || empty.has(phase)) continue;
      const wall = firstOn(day * DAY, from);
      if (wall !== NEVER) return wall;
      if (day * DAY >= from) empty.add(phase);
    }
    return NEVER;
  };
}

function build(rule: Rule, start: number, zone: Zone): Pattern {
  const [wall, unit, budget] = [start + zone.offsetAt(start), CLOCK_UNITS[rule.frequency], new Budget()];
  const full = withDefaults(rule, wall);
  const search = unit ? searchByClock(full, wall, unit, budget) : searchByDays(full, wall, budget);
  // COUNT counts wall times, so a rule that has one must not fire twice at any.
  if (rule.count === undefined)
    return { followsRealTime: Boolean(unit && unit * rule.interval <= HOUR && !rule.hours), nextWallTime: search };
  const last = lastOfCount({ search, start, zone, count: rule.count, budget });
  return {
    followsRealTime: false,
    nextWallTime(from) {
      const next = from > last ? NEVER : search(from);
      return next > last ? NEVER : next;
    },
  };
}

const patterns = new Cache<string, Pattern>(20_000);

/** The caller leaves out the instants before `start`, and those after UNTIL. */
export function rulePattern(rule: Rule, start: number, zone: Zone): Pattern {
  const key = `${start} ${zone.name} ${rule.text}`;
  return patterns.get(key) ?? patterns.set(key, build(rule, start, zone));
}
