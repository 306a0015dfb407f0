// All schedules, a page at a time.
import { get, query } from "../api.js";
import { type Child, h } from "../dom.js";
import { clip, count } from "../format.js";
import { links, type Page, type Screen } from "../page.js";
import { below, button, date, empty, heading, link, linkButton, mono, table, when } from "../parts/blocks.js";
import { strip } from "../parts/states.js";
import type { BriefSchedule } from "../types.js";

interface Listing {
  schedules: BriefSchedule[];
  cursor?: string;
}

const PAGE = 50;
const TYPING_PAUSE = 200;

/** The API may return a short or empty page with a cursor, so this reads on until the page is full or not wanted. */
async function readPage(search: string, from: string | undefined, isWanted: () => boolean): Promise<Listing> {
  const found = new Map<string, BriefSchedule>();
  let cursor = from;
  do {
    const options = { ...(search ? { search } : { order: "next" }), limit: String(PAGE - found.size), brief: "true" };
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

export function schedulesPage(screen: Screen, initial: string): Page {
  let search = initial;
  /** The cursors that led to the page that is shown. */
  let trail: string[] = [];
  let shown = new Set<string>();
  let typing: number | undefined;

  const oninput = (event: Event): void => {
    const input = event.target as HTMLInputElement;
    clearTimeout(typing);
    typing = window.setTimeout(() => {
      if (!input.isConnected) return;
      [search, trail] = [input.value.trim(), []];
      history.replaceState(null, "", links.schedules + query({ search }));
      screen.redraw();
      void screen.refresh();
    }, TYPING_PAUSE);
  };
  const turnTo = (cursors: string[]) => async () => {
    trail = cursors;
    await screen.refresh();
    scrollTo(0, 0);
  };

  return {
    title: "Schedules",
    // A search scans every code, so it is not repeated for the runs of schedules that are not shown.
    reloadsOn: ({ type, code }) => !search || shown.has(code) || type === "schedule.changed",
    async load() {
      const [text, cursors] = [search, trail];
      const { schedules, cursor } = await readPage(text, cursors.at(-1), () => cursors === trail);
      shown = new Set(schedules.map(({ code }) => code));
      const nothing = (create: Child) => {
        if (cursors.length > 0) return empty("No further schedules", "The page before this one was the last.");
        if (text) return empty("No schedule matches", `No code contains “${text}”.`);
        return empty("No schedules yet", ["Add one with ", mono("carillon schedule add"), " or from a file."], create);
      };
      return (status) => {
        const create = (label: string) => status.access === "write" && linkButton(label, links.create, "primary");
        const field = {
          type: "search",
          maxlength: 256,
          value: initial,
          placeholder: "Search by code",
          "aria-label": "Search",
          oninput,
        };
        return [
          heading({ title: "Schedules", actions: create("New schedule") }),
          h(
            "section",
            "card",
            h(
              "header",
              "",
              h("input", field),
              h("span", "muted total", text === search ? `${count(status.schedules)} in all` : "Searching…"),
            ),
            schedules.length > 0 ? rows(schedules) : nothing(create("Create the first one")),
            (cursor || cursors.length > 0) &&
              h(
                "footer",
                "",
                h("span", "muted", `Page ${cursors.length + 1}`),
                h(
                  "div",
                  "actions",
                  cursors.length > 0 && button("Previous", turnTo(cursors.slice(0, -1))),
                  cursor && button("Next", turnTo([...cursors, cursor])),
                ),
              ),
          ),
        ];
      };
    },
  };
}
