// Reads a rule as calendar programs and libraries print it: with `RRULE:` in front, and perhaps a `DTSTART` line.
import { invalid, quote } from "../../base/errors.js";
import { LIMITS } from "../../base/limits.js";
import { kindOf } from "../../base/values.js";
import { isoTextOf, type Rule, readRule } from "./rule.js";

export interface RuleLines {
  readonly rule: Rule;
  /** The DTSTART line's time, as ISO 8601 text. */
  readonly start?: string | undefined;
  /** The DTSTART line's TZID. */
  readonly timezone?: string | undefined;
}

/** YAML may have folded the line breaks into spaces. */
const BEFORE_A_LINE = /\s(?=(?:DTSTART|DTEND|[A-Z]{1,2}RULE|[A-Z]{1,2}DATE)[;:])/i;
/** A calendar file breaks a long line anywhere, and begins the rest with a space. */
const FOLD = /\r?\n[ \t]/g;

function readStart(line: string): Omit<RuleLines, "rule"> {
  const [, parameters = "", time = ""] = /^DTSTART(.*):([^:]*)$/i.exec(line) ?? [];
  const rest = parameters.replace(/;VALUE=DATE(?:-TIME)?/i, "");
  const timezone = /^;TZID="?([^;"]+)"?$/i.exec(rest)?.[1];
  if (!time || (rest && !timezone))
    throw invalid("", `${quote(line)} is not a line such as DTSTART;TZID=Europe/Berlin:20270131T060000`);
  return { start: isoTextOf("DTSTART", time.toUpperCase()), timezone };
}

export function readRuleLines(value: unknown): RuleLines {
  if (typeof value !== "string") throw invalid("", `must be text such as FREQ=WEEKLY;BYDAY=MO, not ${kindOf(value)}`);
  if (value.length > LIMITS.specCharacters)
    throw invalid("", `is longer than the limit of ${LIMITS.specCharacters} characters`);
  if (!value.includes(":")) return { rule: readRule(value) };
  const lines = value
    .trim()
    .split(BEFORE_A_LINE)
    .map((line) => line.trim().replace(FOLD, ""));
  const starts = lines.filter((line) => /^DTSTART/i.test(line));
  const rules = lines.filter((line) => !starts.includes(line));
  const other = rules.map((line) => /^(?!RRULE:)([A-Z]+)[;:]/i.exec(line)?.[1]).find(Boolean);
  if (other) throw invalid("", `has a line for ${quote(other)}; it can hold only one RRULE and its DTSTART`);
  if (rules.length !== 1 || starts.length > 1) throw invalid("", "must hold one RRULE, and at most one DTSTART");
  return { rule: readRule((rules[0] as string).replace(/^RRULE:/i, "")), ...(starts[0] && readStart(starts[0])) };
}
