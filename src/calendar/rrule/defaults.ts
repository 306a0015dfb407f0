// What a rule takes from its start.
import { DAY } from "../duration.js";
import { CLOCK_UNITS, type Rule } from "./rule.js";

/** A rule in which nothing but the interval's phase and COUNT still depend on the start. */
export interface FullRule extends Rule {
  readonly hours: readonly number[];
  readonly minutes: readonly number[];
  readonly seconds: readonly number[];
}

const SIXTY = Array.from({ length: 60 }, (_, index) => index);
const HOURS = SIXTY.slice(0, 24);

function takesDayFromStart({ frequency, yearDays, monthDays, weekdays }: Rule): boolean {
  return ["YEARLY", "MONTHLY", "WEEKLY"].includes(frequency) && !yearDays && !monthDays && !weekdays;
}

/** Why the rule's occurrences would depend on when it is registered, if it had no start. */
export function needOfStart(rule: Rule): string | undefined {
  const { frequency, interval, count } = rule;
  const unit = CLOCK_UNITS[frequency];
  if (interval > 1 && !(unit && DAY % (unit * interval) === 0)) return `INTERVAL=${interval} is counted from it`;
  if (count !== undefined) return "COUNT is counted from it";
  return takesDayFromStart(rule) ? "the rule names no day, and so takes it from there" : undefined;
}

/** `start` is a wall time. */
export function withDefaults(rule: Rule, start: number): FullRule {
  const { frequency } = rule;
  const date = new Date(start);
  const day = !takesDayFromStart(rule)
    ? {}
    : frequency === "WEEKLY"
      ? { weekdays: [{ weekday: date.getUTCDay(), nth: 0 }] }
      : {
          monthDays: [date.getUTCDate()],
          months: rule.months ?? (frequency === "YEARLY" ? [date.getUTCMonth() + 1] : undefined),
        };
  return {
    ...rule,
    ...day,
    hours: rule.hours ?? (CLOCK_UNITS[frequency] ? HOURS : [date.getUTCHours()]),
    minutes: rule.minutes ?? (frequency === "MINUTELY" || frequency === "SECONDLY" ? SIXTY : [date.getUTCMinutes()]),
    seconds: rule.seconds ?? (frequency === "SECONDLY" ? SIXTY : [date.getUTCSeconds()]),
  };
}

/** Whether the rule has the same times of day, whichever of these two wall times on one day it starts at. */
export function hasSameTimes(rule: Rule, one: number, other: number): boolean {
  const unit = CLOCK_UNITS[rule.frequency];
  if (unit && (Math.floor(other / unit) - Math.floor(one / unit)) % rule.interval !== 0) return false;
  return JSON.stringify(withDefaults(rule, one)) === JSON.stringify(withDefaults(rule, other));
}
