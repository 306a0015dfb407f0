// Measures the Schedules page in Chromium with 100,000 schedules, none of which fires.
// Usage: node bench/schedules-page.js [count of schedules]
import { task } from "../dist/index.js";
import { openChromium, serve } from "./dashboard.js";
import { DAY, inBulk, now, times } from "./pacing.js";
import { startRedis } from "./redis.js";
import { connect } from "./sides/carillon.js";
import { summarise } from "./statistics.js";
import { number, table, withSpread } from "./table.js";

const COUNT = Number(process.argv[2] ?? 100_000);
const [TEAMS, PAGE, TRIES] = [10, 50, 5];
const ROWS = "table.schedules tbody tr";

if (!Number.isInteger(COUNT) || COUNT < TEAMS * PAGE) {
  console.error(`The count must be a whole number of at least ${TEAMS * PAGE}, so that one team fills a page.`);
  process.exit(2);
}

const codeOf = (index) => `team-${index % TEAMS}:user:${index}:report`;
const codesOnPage = (page) => times(PAGE, (row) => codeOf(page * PAGE + row));

/** The schedules are due from tomorrow, a second apart, so the page lists them in the order of their numbers. */
async function fill(url) {
  const [app, first] = [await connect(url), Date.now() + DAY];
  await inBulk(
    COUNT,
    (index) => ({ code: codeOf(index), at: new Date(first + index * 1000), run: task("report", [index]) }),
    (schedules) => app.scheduleMany(schedules),
  );
  await app.close();
}

/** Runs in the browser. A search promises no order, so `wanted` is either the codes or a text that each contains. */
function areShown({ rows, count, wanted }) {
  const codes = [...document.querySelectorAll(rows)].map((row) => row.querySelector("a").textContent);
  if (count === 0) return codes.length === 0 && document.body.textContent.includes(`No code contains “${wanted}”`);
  const isRight = (code, row) => (Array.isArray(wanted) ? code === wanted[row] : code.includes(wanted));
  return codes.length === count && codes.every(isRight);
}

/** Times each action until its rows show. The page has a context of its own, so none of its files is cached. */
async function tryOnce(browser, origin) {
  const page = await browser.newPage();
  const measured = new Map();
  async function time(label, act, count, wanted) {
    const began = now();
    await act();
    await page.waitForFunction(areShown, { rows: ROWS, count, wanted }, { polling: 10 }).catch((cause) => {
      throw new Error(`"${label}" did not show the right rows`, { cause });
    });
    measured.set(label, now() - began);
  }
  const search = (label, text, count) => time(label, () => page.getByRole("searchbox").fill(text), count, text);

  const open = () => page.goto(`${origin}/#/schedules`);
  await time("Opening Schedules, with the dashboard's own files", open, PAGE, codesOnPage(0));
  // Playwright's own click first scrolls and waits for the button to keep still, which is not the page's time.
  const next = await page.getByRole("button", { name: "Next", exact: true }).elementHandle();
  await time("The next page", () => next.dispatchEvent("click"), PAGE, codesOnPage(1));
  await search("A search with many matches", "team-7:", PAGE);
  await search("A search with one match", `user:${COUNT - 1}:`, 1);
  await search("A search with no match", "unheard", 0);
  await page.close();
  return measured;
}

const server = await startRedis({ hasAppendOnlyFile: false });
console.error(`Registering ${number(COUNT)} schedules`);
await fill(server.url);
const [origin, browser] = [await serve(server), await openChromium()];
const tries = [];
for (let turn = 0; turn < TRIES; turn++) tries.push(await tryOnce(browser, origin));

const summaryOf = (label) => summarise(tries.map((measured) => measured.get(label)));
const labels = [...tries[0].keys()];
// Both of the last two searches read every code. They share a row, which gives the slower.
const [, slower] = labels
  .splice(-2)
  .map(summaryOf)
  .sort((a, b) => a.median - b.median);
const lines = [...labels.map((label) => [label, summaryOf(label)]), ["A search with one match or none", slower]];
console.log(
  table(
    ["Until the rows show", "Time"],
    lines.map(([label, summary]) => [label, withSpread(summary, "ms")]),
  ),
);
await browser.close();
process.exit();
