// All schedules, a page at a time.
import { get, query } from "../api.js";
import { type Child, h } from "../dom.js";
import { choices } from "../form/fields.js";
import { clip, count } from "../format.js";
import { links, type Page, type Screen } from "../page.js";
import { below, date, empty, heading, link, linkButton, mono, pager, table, when } from "../parts/blocks.js";
import { runningNow } from "../parts/runs.js";
import { strip } from "../parts/states.js";
import type { BriefSchedule, Status } from "../types.js";

interface Listing {
  schedules: BriefSchedule[];
  cursor?: string;
}

const PAGE = 50;
const TYPING_PAUSE = 200;

interface Filter {
  search: string;
  state: string;
  prefix: string;
}

const STATES = { "": "All", paused: "Paused", failing: "Failing" };

/** The API may return a short or empty page with a cursor, so this reads on until the page is full or not wanted. */
async function readPage(filter: Filter, from: string | undefined, isWanted: () => boolean): Promise<Listing> {
  // The API can order only all schedules by their next run, which a token that is held to a prefix may not see.
  const isWhole = !Object.values(filter).some(Boolean) && !(await get<Status>("status")).prefix;
  const found = new Map<string, BriefSchedule>();
  let cursor = from;
  do {
    const options = { ...(isWhole ? { order: "next" } : filter), limit: String(PAGE - found.size), brief: "true" };
    const part = await get<Listing>(`schedules${query({ ...options, cursor })}`);
    for (const schedule of part.schedules) found.set(schedule.code, schedule);
    cursor = part.cursor;
  } while (cursor && found.size < PAGE && isWanted());
  return { schedules: [...found.values()], cursor };
}

function nextRun({ paused, note, next }: BriefSchedule): Child {
  if (paused) return [h("span", "badge warn", "Paused"), note && below(clip(note, 60))];
  return next ? [when(next), below(date(next))] : h("span", "muted", "None");
}

function rows(schedules: BriefSchedule[]): HTMLElement {
  const spec = ({ cron, rrule, timezone }: BriefSchedule) =>
    (cron ?? rrule) && below([mono(cron ?? rrule ?? ""), timezone && ` · ${timezone}`]);
  return table(
    schedules,
    ({ code }) => code,
    [
      ["Schedule", ({ code, summary }) => [link(code, links.schedule(code), "name"), h("div", "below line", summary)]],
      ["When", (schedule) => [schedule.words, spec(schedule)]],
      ["Next run", nextRun],
      ["Recent runs", strip, "end"],
    ],
    "schedules",
  );
}

function nothingFound({ search, state, prefix }: Filter, create: Child): HTMLElement {
  if (state) return empty(`No schedule is ${state}`, (search || prefix) && "At least none whose code matches.");
  if (!search && !prefix)
    return empty("No schedules yet", ["Add one with ", mono("carillon schedule add"), " or from a file."], create);
  const advice = `No code contains “${prefix + search}”. A one-off leaves this list when it starts.`;
  return empty("No schedule matches", advice, linkButton("Search the runs", links.runs({ prefix: prefix + search })));
}

export function schedulesPage(screen: Screen, options: URLSearchParams): Page {
  const [search, state, prefix] = [
    options.get("search") ?? "",
    options.get("state") ?? "",
    options.get("prefix") ?? "",
  ];
  let filter: Filter = { search, state: Object.hasOwn(STATES, state) ? state : "", prefix };
  /** The cursors that led to the page that is shown. */
  let trail: string[] = [];
  let shown = new Set<string>();
  let typing: number | undefined;

  const change = (changed: Partial<Filter>): boolean => {
    [filter, trail] = [{ ...filter, ...changed }, []];
    history.replaceState(null, "", links.schedules + query({ ...filter }));
    screen.redraw();
    void screen.refresh();
    return true;
  };
  const oninput = (event: Event): void => {
    const input = event.target as HTMLInputElement;
    clearTimeout(typing);
    typing = window.setTimeout(() => input.isConnected && change({ search: input.value.trim() }), TYPING_PAUSE);
  };
  const turnTo = async (cursors: string[]): Promise<void> => {
    trail = cursors;
    await screen.refresh();
    scrollTo(0, 0);
  };
  const field = {
    type: "search",
    maxlength: 256,
    value: search,
    placeholder: "Search by code",
    "aria-label": "Search",
    oninput,
  };
  const controls = () =>
    h(
      "div",
      "actions grows",
      h("input", field),
      choices("Show", STATES, filter.state, (state) => change({ state })),
    );

  return {
    title: "Schedules",
    // A search scans every code, so it is not repeated for the runs of schedules that are not shown.
    reloadsOn: ({ type, code }) => !filter.search || shown.has(code) || type === "schedule.changed",
    async load() {
      const [asked, cursors] = [filter, trail];
      const [{ schedules, cursor }, running] = await Promise.all([
        readPage(asked, cursors.at(-1), () => cursors === trail),
        !asked.state &&
          cursors.length === 0 &&
          runningNow({ prefix: asked.prefix + asked.search }).catch(() => undefined),
      ]);
      shown = new Set(schedules.map(({ code }) => code));
      return (status) => {
        const create = (label: string) => status.access === "write" && linkButton(label, links.create, "primary");
        const total = h("span", "muted total", asked === filter ? `${count(status.schedules)} in all` : "Searching…");
        const nothing =
          cursors.length > 0
            ? empty("No further schedules", "The page before this one was the last.")
            : nothingFound(asked, create("Create the first one"));
        return [
          heading({
            title: "Schedules",
            subtitle: prefix && `Only codes that begin with “${prefix}”`,
            actions: create("New schedule"),
          }),
          running,
          h(
            "section",
            "card",
            h("header", "", controls(), total),
            schedules.length > 0 ? rows(schedules) : nothing,
            pager(cursors, cursor, turnTo),
          ),
        ];
      };
    },
  };
}
