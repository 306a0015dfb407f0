// Coming runs on a time axis, one lane for each schedule.
import { type Child, h } from "../dom.js";
import { absolute, count, now, roughly } from "../format.js";
import { links } from "../page.js";
import type { Upcoming } from "../types.js";
import { link, when } from "./blocks.js";

const LANES = 8;
const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
/** The intervals that are allowed between neighbouring ticks of the axis, which has five ticks. */
const STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((amount) => [amount * SECOND, amount * MINUTE]),
  ...[1, 2, 3, 6, 12].map((amount) => amount * HOUR),
].sort((one, other) => one - other);

/**
 * Chooses the interval between ticks. If the list of runs was cut short, the time after its last run is unknown, so the
 * axis ends before that run where possible.
 */
function stepFor(reach: number, lastFirst: number, isCutShort: boolean): number {
  const covering = (span: number) => STEPS.find((step) => step * 4 >= span) ?? Math.ceil(span / 4 / DAY) * DAY;
  if (!isCutShort) return covering(reach);
  const within = reach >= 4 * DAY ? Math.floor(reach / 4 / DAY) * DAY : STEPS.findLast((step) => step * 4 <= reach);
  return within && within * 4 >= lastFirst ? within : covering(lastFirst);
}

export function timeline(runs: readonly Upcoming[], isCutShort: boolean): Child {
  const lanes = new Map<string, string[]>();
  for (const { code, at } of runs) lanes.set(code, [...(lanes.get(code) ?? []), at]);
  const shown = [...lanes].slice(0, LANES);
  const start = now();
  const reach = Math.max(...shown.flatMap(([, instants]) => instants.map(Date.parse))) - start;
  const lastFirst = Math.max(...shown.map(([, [first = ""]]) => Date.parse(first))) - start;
  const step = stepFor(reach, lastFirst, isCutShort);
  const dot = (at: string) => {
    const share = (Math.max(0, Date.parse(at) - start) / step) * 25;
    return share <= 100 && h("i", { title: absolute(at), style: { left: `${share}%` }, "data-key": at });
  };
  const marks = [0, 1, 2, 3, 4].map((index) =>
    h("span", { style: { left: `${index * 25}%` } }, index ? `+${roughly(index * step)}` : "now"),
  );
  return h(
    "div",
    "timeline",
    h("div", { class: "lane", "aria-hidden": "true" }, h("span"), h("div", "axis", marks)),
    shown.map(([code, instants]) =>
      h(
        "div",
        { class: "lane", "data-key": `lane ${code}` },
        link(code, links.schedule(code), "name"),
        h("div", "track", instants.map(dot)),
        when(instants[0] as string),
      ),
    ),
    lanes.size > LANES &&
      h("p", "below", link(`${count(lanes.size - LANES)} more among the next ${runs.length} runs`, links.schedules)),
  );
}
