// Measures the Runs page in Chromium with a million runs kept. Usage: node bench/runs-page.js [count of runs]
// The runs have hundreds of different tasks, so that each has a line of its own in the index. That is the slowest to search.
import { Redis } from "ioredis";
import { task } from "../dist/index.js";
import { openChromium, serve } from "./dashboard.js";
import { now, times, until } from "./pacing.js";
import { startRedis } from "./redis.js";
import { connect, settle } from "./sides/carillon.js";
import { summarise } from "./statistics.js";
import { amount, number, table, withSpread } from "./table.js";

const COUNT = Number(process.argv[2] ?? 1_000_000);
const [TASKS, FAILS_EVERY, AT_A_TIME, PAGE, TRIES] = [499, 19, 20_000, 50, 5];

const codeOf = (index) => `team-${index % 10}:user:${index}`;
const fails = (index) => index % FAILS_EVERY === 0;
function work([index]) {
  if (fails(index)) throw new Error(`card ${index} was declined`);
}

/** The rarest runs are the oldest, so a search for them reads the whole index. */
async function fill(url) {
  const logger = { debug() {}, info() {}, warn() {}, error: console.error };
  const app = await connect(url, "node", { logger, resultsExpireIn: "1d" });
  const tasks = Object.fromEntries([...times(TASKS, (index) => `task-${index}`), "rare"].map((name) => [name, work]));
  await Promise.all([app.scheduler().start(), app.worker({ concurrency: 200, tasks }).start()]);
  await app.result((await app.send(task("rare", [1]), { code: "team-1:user:rare" })).code);
  await app.send(task("task-0", [1], { delay: "1h" }), { code: "canceled" });
  await until(async () => (await app.runs("canceled")).length > 0, 2);
  await app.cancel("canceled");
  for (let done = 0; done < COUNT; done += AT_A_TIME) {
    const some = times(Math.min(AT_A_TIME, COUNT - done), (index) => done + index);
    await app.scheduleMany(some.map((index) => ({ code: codeOf(index), run: task(`task-${index % TASKS}`, [index]) })));
    await settle(app);
  }
  await app.close();
}

/** How many rows the first page has, of the numbered runs that match. */
const rowsOf = (matches) => Math.min(PAGE, times(COUNT, matches).filter(Boolean).length);
const isOfTask = (index) => index % TASKS === 7;

const FILTERS = [
  // The rare run and the cancelled run come on top of the count.
  ["None", "", Math.min(PAGE, COUNT + 2)],
  [`Failures, one run in ${FAILS_EVERY}, with their groups`, "state=FAILURE", rowsOf(fails)],
  [`A task with one run in ${TASKS}`, "task=task-7", rowsOf(isOfTask)],
  [
    "Failures of that task, under a prefix",
    "state=FAILURE&task=task-7&prefix=team",
    rowsOf((index) => fails(index) && isOfTask(index)),
  ],
  ["A task with one run, the oldest", "task=rare", 1],
  ["A prefix with one run, the oldest", "prefix=team-1:user:r", 1],
  ["A state with one run", "state=CANCELED", 1],
  ["An error that no run has", "state=FAILURE&error=unheard", 0],
];

const server = await startRedis({ hasAppendOnlyFile: false });
console.error(`Running ${number(COUNT)} one-offs`);
await fill(server.url);
const origin = await serve(server, { CARILLON_RESULTS_EXPIRE_IN: "1d" });
const [browser, redis] = [await openChromium(), new Redis(server.url)];
const page = await browser.newPage();
await redis.config("SET", "slowlog-log-slower-than", 500, "slowlog-max-len", 100_000);
const lines = [];
for (const [label, filter, wanted] of FILTERS) {
  const samples = [];
  await redis.slowlog("RESET");
  for (let turn = 0; turn < TRIES; turn++) {
    await page.goto(`${origin}/#/nowhere`);
    await page.getByText("There is no such page").waitFor();
    const began = now();
    await page.goto(`${origin}/#/runs?${filter}`);
    await page.waitForFunction(() => document.querySelector('[aria-label="Newest first"]'), undefined, { polling: 10 });
    samples.push(now() - began);
    const shown = await page.locator('[aria-label="Newest first"] tbody tr').count();
    if (shown !== wanted) throw new Error(`"${label}" showed ${shown} runs`);
  }
  const longest = Math.max(500, ...(await redis.slowlog("GET", 100_000)).map(([, , microseconds]) => microseconds));
  lines.push([label, withSpread(summarise(samples), "ms"), amount(longest / 1000, "ms")]);
}
console.log(table(["Filter", "Until the page shows", "Longest script"], lines));
await browser.close();
process.exit();
