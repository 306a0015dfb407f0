// Shows the page that the address names, and keeps it current.
import { get } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { followEvents } from "./events.js";
import { messageOf, relative, setClock } from "./format.js";
import { IS_MOUNTED } from "./mounting.js";
import type { Screen, View } from "./page.js";
import { bar } from "./parts/bar.js";
import { button, emptyPage } from "./parts/blocks.js";
import { dismissDialogs } from "./parts/dialogs.js";
import { pageAt } from "./routes.js";
import type { Status } from "./types.js";

const THROTTLE = 1000;
const POLL = 5000;
/** A page rests for this many times as long as it took to load, up to a limit, so that a costly search spares Redis. */
const REST = { times: 10, most: 15_000 };
const main = byId("page");
const screen: Screen = { refresh, redraw };

let page = pageAt(location.hash, screen);
let view: View | undefined;
let status: Status | undefined;
let trouble: string | undefined;
let isLive: boolean | undefined;
let latest = 0;
let isLoading = false;
let isStale = false;
let restsUntil = 0;
let loadedAt = 0;

function redraw(): void {
  patch(byId("bar"), bar(status, isLive));
  patch(byId("trouble"), view && trouble && h("p", "", `${trouble} What you see may be out of date. Trying again…`));
  if (view && status) patch(main, view(status));
  else if (trouble) patch(main, emptyPage("This page cannot be shown", trouble, button("Try again", refresh)));
  else patch(main, h("div", { class: "loading", "data-key": "loading" }, "Loading…"));
}

async function refresh(): Promise<void> {
  const [request, began] = [++latest, performance.now()];
  [isLoading, isStale] = [true, false];
  try {
    const clocked = get<Status>("status").then((fresh) => {
      setClock(fresh.now);
      return fresh;
    });
    const loaded = await Promise.all([clocked, page.load()]);
    if (request !== latest) return;
    [status, view] = loaded;
    trouble = undefined;
  } catch (error) {
    if (request !== latest) return;
    trouble = messageOf(error).replace(/(?<![.?!])$/, ".");
  }
  isLoading = false;
  loadedAt = performance.now();
  restsUntil = loadedAt + Math.min(Math.max(THROTTLE, REST.times * (loadedAt - began)), REST.most);
  redraw();
}

function tick(): void {
  if (document.hidden) return;
  for (const time of document.querySelectorAll<HTMLTimeElement>("time[data-relative]"))
    patch(time, relative(time.dateTime));
  const clock = performance.now();
  if (!isLoading && clock >= (isStale || page.needsPolling?.() ? restsUntil : Math.max(restsUntil, loadedAt + POLL)))
    void refresh();
}

function show(): void {
  document.title = `${page.title} · Carillon`;
  [view, trouble] = [undefined, undefined];
  redraw();
  void refresh();
}

addEventListener("hashchange", () => {
  dismissDialogs();
  page = pageAt(location.hash, screen);
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});

addEventListener("keydown", (event) => {
  const search = document.querySelector<HTMLInputElement>("input[type=search]");
  if (event.key !== "/" || !search || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  search.select();
});

show();
setInterval(tick, 250);
if (!IS_MOUNTED)
  followEvents({
    onChange(change) {
      isStale ||= page.reloadsOn?.(change) ?? true;
    },
    onConnection(isConnected) {
      [isLive, isStale] = [isConnected, true];
      redraw();
    },
  });
