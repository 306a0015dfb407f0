// Time zones. A "wall" time is a local clock reading, held as if it were milliseconds in UTC.
import { IANAZone } from "luxon";
import { invalid, quote } from "../base/errors.js";
import { Cache } from "../base/lists.js";
import { suggestion } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import { DAY, MINUTE, SECOND } from "./duration.js";

/** The offset from UTC changes from `before` to `after` at the instant `at`. */
export interface ClockChange {
  readonly at: number;
  readonly before: number;
  readonly after: number;
}

export class Zone {
  readonly #rules: IANAZone;
  /** Offsets by day since 1970. A call to Intl takes microseconds, and no zone changes its clocks twice in a day. */
  readonly #days = new Cache<number, ClockChange>(8192);

  constructor(readonly name: string) {
    this.#rules = IANAZone.create(name);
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
    if (this.name === "UTC") return { at: start, before: 0, after: 0 };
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

export function readZone(value: unknown): Zone {
  if (typeof value !== "string") throw invalid("", `must be a zone such as Europe/Berlin, not ${kindOf(value)}`);
  const cached = zones.get(value);
  if (cached) return cached;
  const name = value.trim();
  if (!/^[a-z][\w/+-]{0,63}$/i.test(name) || !IANAZone.isValidZone(name)) {
    const hint = suggestion(name, Intl.supportedValuesOf("timeZone")) || "; use an IANA name such as Europe/Berlin";
    throw invalid("", `${quote(value)} is not a known time zone${hint}`);
  }
  const spelt = spell(name);
  return zones.set(value, zones.get(spelt) ?? zones.set(spelt, new Zone(spelt)));
}
