// Rewrites the seven fields of Quartz, which AWS also uses without the seconds, so that cron reads the same from them.
import { fault, SCALES, type Scale, WEEKDAYS } from "./items.js";

/** Quartz counts the weekdays from Sunday = 1, and calls Saturday `L`. Names mean the same everywhere. */
function withWeekdayNames(item: string): string {
  if (/^L$/i.test(item)) return "SAT";
  return item.replace(/(?<![#/\d+])\+?\d+/g, (digits) => {
    const name = WEEKDAYS.names?.[Number(digits) - 1];
    if (!name) throw fault(WEEKDAYS, item, "is outside 1-7; Quartz and AWS count from Sunday = 1");
    return name.slice(0, 3).toUpperCase();
  });
}

function rewrite(item: string, scale: Scale): string {
  if (scale.names && /^[a-z]{3}.*\//i.test(item))
    throw fault(scale, item, "has a step after a name, which Quartz would ignore; write numbers, or leave it out");
  const whole = item.startsWith("/") ? `*${item}` : item;
  return scale === WEEKDAYS ? withWeekdayNames(whole) : whole;
}

export function fromQuartz(words: readonly string[]): string[] {
  return words.map((word, index) =>
    word
      .split(",")
      .map((item) => rewrite(item, SCALES[index] as Scale))
      .join(","),
  );
}
