// The runs of all codes, a page at a time. The filter is in the address, so that a link can name it.
import { ApiError, get, query } from "../api.js";
import { type Child, h } from "../dom.js";
import { filterForm, filterIn } from "../form/run-filter.js";
import { links, type Page, type Screen, type View } from "../page.js";
import { card, empty, heading, link, notice, pager } from "../parts/blocks.js";
import { failureCard } from "../parts/failures.js";
import { readRuns, runningNow, runTable } from "../parts/runs.js";
import type { FailureGroups, RunFilter } from "../types.js";

const PAGE = 50;
const FEW_GROUPS = 3;

export function runsPage(screen: Screen, options: URLSearchParams): Page {
  let filter = filterIn(options);
  /** The cursors that led to the page that is shown. */
  let trail: string[] = [];
  /** The form is built once, so that a refresh does not disturb what the user is typing. */
  const form = filterForm(filter, (changed) => {
    [filter, trail] = [{ ...filter, ...changed }, []];
    history.replaceState(null, "", links.runs(filter));
    void screen.refresh();
  });
  const turnTo = async (cursors: string[]): Promise<void> => {
    trail = cursors;
    await screen.refresh();
    scrollTo(0, 0);
  };

  const loadResults = async (asked: RunFilter, cursors: string[]): Promise<View> => {
    const [{ state, ...rest }, isFirst] = [asked, cursors.length === 0];
    const [{ runs, cursor }, failures, running] = await Promise.all([
      readRuns(asked, PAGE, cursors.at(-1), () => cursors === trail && location.hash.startsWith(links.runs())),
      isFirst && (state ?? "FAILURE") === "FAILURE" && get<FailureGroups>(`failures/groups${query(rest)}`),
      isFirst && !state && !rest.error && runningNow(rest),
    ]);
    const nothing = Object.values(asked).some(Boolean)
      ? empty(
          "No run matches",
          "A task needs its exact name. Ended runs are kept for a limited time, and failed ones for longer.",
        )
      : empty("No runs yet", "They show here as soon as they start.");
    return ({ access }) => [
      running,
      failures &&
        failureCard(failures, asked, state ? Number.POSITIVE_INFINITY : FEW_GROUPS, access === "write", screen),
      card("Newest first", [runs.length > 0 ? runTable(runs) : nothing, pager(cursors, cursor, turnTo)]),
    ];
  };

  return {
    title: "Runs",
    reloadsOn: ({ type, code }) => type.startsWith("run.") && code.startsWith(filter.prefix ?? ""),
    async load() {
      const asked = filter;
      const results = await loadResults(asked, trail).catch((error: unknown): View => {
        if (!(error instanceof ApiError && [400, 403].includes(error.status))) throw error;
        return () => [
          notice("bad", "This filter cannot be used", error.message),
          h("p", "", link("Clear the filter", links.runs())),
        ];
      });
      const ofError: Child =
        asked.error &&
        notice("idle", "Only runs with this error", [
          asked.error,
          " ",
          link("Show all", links.runs({ ...asked, error: undefined }), "underlined"),
        ]);
      return (status) => [heading({ title: "Runs" }), form, ofError, results(status)];
    },
  };
}
