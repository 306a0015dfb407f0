// Time zones. A "wall" time is a local clock reading, held as if it were milliseconds in UTC.
import { FixedOffsetZone, IANAZone } from "luxon";
import { invalid, quote } from "../base/errors.js";
import { Cache } from "../base/lists.js";
import { kindOf } from "../base/values.js";
import { DAY, MINUTE, SECOND } from "./duration.js";
import { hintForZone, refusalOfZone } from "./zone-names.js";

/** The offset from UTC changes from `before` to `after` at the instant `at`. */
export interface ClockChange {
  readonly at: number;
  readonly before: number;
  readonly after: number;
}

export class Zone {
  readonly #rules: IANAZone | FixedOffsetZone;
  /** Offsets by day since 1970. A call to Intl takes microseconds, and no zone changes its clocks twice in a day. */
  readonly #days = new Cache<number, ClockChange>(8192);

  constructor(readonly name: string) {
    this.#rules = FixedOffsetZone.parseSpecifier(name) ?? IANAZone.create(name);
  }

  offsetAt(instant: number): number {
    const day = this.#day(Math.floor(instant / DAY));
    return instant < day.at ? day.before : day.after;
  }

  /** The first change after `from`, up to and including `to`. */
  changeBetween(from: number, to: number): ClockChange | undefined {
    for (let index = Math.floor(from / DAY); index * DAY < to; index++) {
      const day = this.#day(index);
      if (day.before !== day.after && day.at > from && day.at <= to) return day;
    }
    return undefined;
  }

  /**
   * A wall time that occurs twice gives the earlier instant. A skipped wall time is moved later by the gap's length.
   */
  instantOf(wall: number): number {
    const change = this.changeBetween(wall - DAY, wall + DAY);
    if (!change) return wall - this.offsetAt(wall);
    return wall - (wall < change.at + Math.max(change.before, change.after) ? change.before : change.after);
  }

  #day(index: number): ClockChange {
    return this.#days.get(index) ?? this.#days.set(index, this.#survey(index * DAY));
  }

  #survey(start: number): ClockChange {
    const offset = (instant: number): number => Math.round(this.#rules.offset(instant) * MINUTE);
    const before = offset(start);
    const after = offset(start + DAY);
    let low = start;
    let high = start + DAY;
    while (before !== after && high - low > SECOND) {
      const middle = low + Math.floor((high - low) / 2 / SECOND) * SECOND;
      if (offset(middle) === before) low = middle;
      else high = middle;
    }
    return { at: high, before, after };
  }
}

const zones = new Cache<string, Zone>(2048);

/** Normalises a zone name's letter case. Intl's name is not always usable: it turns Asia/Kolkata into Asia/Calcutta. */
function spell(name: string): string {
  const known = new Intl.DateTimeFormat("en-US", { timeZone: name }).resolvedOptions().timeZone;
  if (known.toLowerCase() === name.toLowerCase()) return known;
  if (!name.includes("/")) return name.toUpperCase();
  return name.toLowerCase().replace(/\b(?:us|utc|gmt)\b|(?<=^|[/_-])[a-z]/g, (part) => part.toUpperCase());
}

/** Spells an offset such as `+0530` or `GMT-3` as `UTC+05:30` or `UTC-03:00`. A plus is east of Greenwich. */
function spellOffset(name: string): string | undefined {
  const [, sign, hours = "", minutes = "00"] = /^(?:UTC|GMT)? ?([+−-]) ?(\d\d?)(?::?([0-5]\d))?$/i.exec(name) ?? [];
  const length = Number(hours) * 60 + Number(minutes);
  if (!sign || length > 14 * 60) return undefined;
  return length === 0 ? "UTC" : `UTC${sign === "+" ? "+" : "-"}${hours.padStart(2, "0")}:${minutes}`;
}

/** Also takes the names that `readZone` refuses, since a stored schedule may have one. */
export function zoneOf(value: unknown): Zone {
  if (typeof value !== "string") throw invalid("", `must be a zone such as Europe/Berlin, not ${kindOf(value)}`);
  const cached = zones.get(value);
  if (cached) return cached;
  const name = value.trim();
  const spelt = /^[a-z][\w/+-]{0,63}$/i.test(name) && IANAZone.isValidZone(name) ? spell(name) : spellOffset(name);
  if (!spelt) throw invalid("", `${quote(value)} is not a known time zone${hintForZone(name)}`);
  return zones.set(value, zones.get(spelt) ?? zones.set(spelt, new Zone(spelt)));
}

export function readZone(value: unknown): Zone {
  const zone = zoneOf(value);
  const refusal = refusalOfZone(zone.name);
  if (refusal) throw invalid("", refusal);
  return zone;
}

export const UTC = new Zone("UTC");
