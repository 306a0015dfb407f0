// Runs of any code, as a table, and the card of those that are running now.
import { get, query } from "../api.js";
import { type Child, h } from "../dom.js";
import { clip, elapsed } from "../format.js";
import { links } from "../page.js";
import type { RunFilter, RunSummary } from "../types.js";
import { below, card, date, link, table } from "./blocks.js";
import { badge, isOpen } from "./states.js";

const RUNNING_SHOWN = 5;

export interface RunListing {
  runs: RunSummary[];
  cursor?: string | undefined;
}

/** The API may return a short or empty page with a cursor, so this reads on until the page is full or not wanted. */
export async function readRuns(
  filter: RunFilter,
  size: number,
  from: string | undefined,
  isWanted: () => boolean,
): Promise<RunListing> {
  const listing: RunListing = { runs: [], cursor: from };
  do {
    const part = await get<RunListing>(
      `runs${query({ ...filter, limit: String(size - listing.runs.length), cursor: listing.cursor })}`,
    );
    listing.runs.push(...part.runs);
    listing.cursor = part.cursor;
  } while (listing.cursor && listing.runs.length < size && isWanted());
  return listing;
}

export function runTable(runs: readonly RunSummary[]): HTMLElement {
  const name = ({ code, id, cause, startedAt }: RunSummary) => [
    link(code, links.run(code, id), "name"),
    below([date(startedAt), cause !== "schedule" && ` · ${cause}`]),
  ];
  return table(
    runs,
    ({ id }) => id,
    [
      ["Run", name, "subject"],
      ["State", ({ state }) => badge(state), "tight"],
      ["Error", ({ error }) => error && h("div", "error line", clip(error)), "rest"],
      [
        "Duration",
        ({ state, startedAt, finishedAt }) => (finishedAt || isOpen(state)) && elapsed(startedAt, finishedAt),
        "end tight",
      ],
    ],
    "runs",
  );
}

/** The latest unfinished runs. The card is left out if there are none. */
export async function runningNow(given: RunFilter): Promise<Child> {
  const filter = { ...given, state: "UNFINISHED" };
  const { runs, cursor } = await readRuns(filter, RUNNING_SHOWN, undefined, () => false);
  return (
    runs.length > 0 && card("Running now", runTable(runs), cursor && link("All unfinished runs", links.runs(filter)))
  );
}
