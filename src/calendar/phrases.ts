// Pieces of English for describing a timing.
import { Info } from "luxon";

export function listed(items: readonly (string | number)[], joint: "and" | "or" = "and"): string {
  return items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} ${joint} ${items.at(-1)}`;
}

/** Lists sorted numbers, with three or more in a row as a range. */
export function listedWithRanges(values: readonly number[], name: (value: number) => string = String): string {
  const items: string[] = [];
  for (let from = 0, to = 0; from < values.length; from = ++to) {
    while (values[to + 1] === (values[to] as number) + 1) to++;
    const run = values.slice(from, to + 1).map(name);
    items.push(...(run.length > 2 ? [`${run[0]} through ${run.at(-1)}`] : run));
  }
  return listed(items);
}

/** "1st" for 1, "last" for -1 and "2nd last" for -2. */
export function ordinal(place: number): string {
  if (place < 0) return place === -1 ? "last" : `${ordinal(-place)} last`;
  const isTeen = Math.floor(place / 10) % 10 === 1;
  return `${place}${(!isTeen && ["th", "st", "nd", "rd"][place % 10]) || "th"}`;
}

/** Lists sorted places, those from the start before those from the end. */
export function listedPlaces(places: readonly number[]): string {
  const fromStart = places.filter((place) => place > 0);
  const fromEnd = places.filter((place) => place < 0).map(ordinal);
  if (fromEnd.length === 0) return listedWithRanges(fromStart, ordinal);
  return listed([...fromStart.map(ordinal), ...fromEnd]);
}

/** Sunday is 0 or 7. */
export function weekdayName(weekday: number): string {
  return Info.weekdays("long", { locale: "en" })[(weekday + 6) % 7] as string;
}

export function monthName(month: number): string {
  return Info.months("long", { locale: "en" })[month - 1] as string;
}
