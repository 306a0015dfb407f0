// Drives seeded sequences of calls and outages, over every policy and size of workflow, on Redis's real clock.
// Then every occurrence must have run once, or have a record of why it did not. support/ledger.js is the judge.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { chain, group, task } from "../../src/index.js";
import { seeded } from "../faults/random.js";
import { JITTER, Ledger } from "../support/ledger.js";
import { range, until } from "../support/wait.js";
import { keys, world } from "../support/world.js";

const SEEDS = range(Number(process.env.SEEDS ?? 3)).map((n) => n + 1);
const [CODES, CALLS] = [10, 30];
const CHOICES = Object.entries({ change: 8, trigger: 3, backfill: 2, retry: 3, pause: 2, resume: 5, cancel: 0.4 });
const step = task("step", [], { immutable: true });
const WORKFLOWS = [step, step, chain(step, step, step), group(range(12).map(() => step))];
/** More steps than one commit starts. */
const LARGE = group(range(510).map(() => step));

/** Plays one code's sequence of calls, and keeps its ledger. */
class Driver {
  #backfills = 0;

  constructor(w, code, random, isLarge) {
    const limit = random.chance(0.2) ? random.between(5, 30) : undefined;
    Object.assign(this, { w, app: w.app, code, random, isLarge, ledger: new Ledger(limit), retries: [], calls: [] });
  }

  async play() {
    await this.change();
    const deck = CHOICES.flatMap(([name, weight]) => range(weight * 5).map(() => name));
    for (const _ of range(CALLS)) {
      await sleep(this.random.between(0, 150));
      const name = this.random.pick(deck);
      this.calls.push(`${Date.now()} ${name}`);
      await this[name]().catch((error) => {
        this.calls.push(`  ${error.message}`);
        // It has been cancelled, or has reached its limit, or has enough to do already.
        if (error.code !== "NOT_FOUND" && !/under way already/.test(error.message)) throw error;
      });
    }
    await this.#pauseAndNote().catch((error) => expect(error.code).toBe("NOT_FOUND"));
  }

  async change() {
    const { random, isLarge, code } = this;
    if (!this.grid || random.chance(0.6)) {
      const every = random.pick(isLarge ? [700, 1000] : [40, 70, 130, 1000]);
      this.grid = { every, phase: every === 1000 ? 0 : random.between(0, every - 1) };
    }
    const { every, phase } = this.grid;
    const schedule = {
      code,
      ...(every === 1000 ? { cron: "* * * * * *" } : { every, start: new Date(phase) }),
      run: isLarge ? LARGE : random.pick(WORKFLOWS),
      overlap: random.pick(["allow", "skip", "queue", "replace"].slice(Number(isLarge))),
      missed: random.pick(["once", "skip", "all"]),
      grace: random.pick([30, 60_000]),
      jitter: random.pick([0, 0, JITTER]),
      pauseAfterFailures: random.pick([undefined, undefined, 2]),
      limit: this.ledger.limit,
    };
    this.calls.push(`  ${JSON.stringify({ ...schedule, code: undefined, run: undefined })}`);
    this.ledger.register(this.grid, await this.#timed(() => this.app.schedule(schedule)));
  }

  async trigger() {
    const overlap = this.random.pick([undefined, undefined, "allow", "replace"]);
    this.ledger.triggers.push((await this.app.trigger(this.code, { overlap })).runId);
  }

  async backfill() {
    const from = Date.UTC(2020, 0, ++this.#backfills);
    const range = { from: new Date(from), to: new Date(from + this.grid.every * (this.isLarge ? 1 : 3)) };
    this.ledger.backfills.push({ ...range, ...(await this.app.backfill(this.code, range)) });
  }

  async retry() {
    const failed = (await this.app.runs(this.code, { limit: this.isLarge ? 2 : 20 })).find(
      ({ state }) => state === "FAILURE",
    );
    if (!failed) return;
    await this.app.retry(this.code, failed.id).then(
      () => this.retries.push(failed.id),
      (error) => expect(error.code).toBe("RUN_CANCELED"),
    );
  }

  async pause() {
    await this.app.pause(this.code);
  }

  async resume() {
    await this.#pauseAndNote(() => this.app.resume(this.code));
  }

  async cancel() {
    let found;
    const call = await this.#timed(async () => ({ found } = await this.app.cancel(this.code)));
    if (found) this.ledger.cancel(call);
  }

  /** Failures may have paused it at any time. Another pause keeps that instant, and shows it. */
  async #pauseAndNote(resume) {
    await this.app.pause(this.code);
    const { paused } = (await this.app.get(this.code)) ?? {};
    if (paused) this.ledger.pause(Number(paused), resume && (await this.#timed(resume)));
  }

  async #timed(call) {
    const from = await this.w.now();
    await call();
    return { from, to: await this.w.now() };
  }
}

test.each(SEEDS)("seed %i: every occurrence ran once, or has a record of why not", async (seed) => {
  const random = seeded(seed);
  const handled = new Map();
  const handler = async (_, { id, attempt }) => {
    handled.set(`${id} ${attempt}`, (handled.get(`${id} ${attempt}`) ?? 0) + 1);
    await sleep(random.pick([0, 0, 5, 60]));
    if (id.endsWith("-0") && random.chance(0.25)) throw new Error("no");
  };
  const w = await world();
  await w.app.worker({ tasks: { step: handler }, concurrency: 200 }).start();
  const drivers = range(CODES).map((n) => new Driver(w, `code-${n}`, seeded(seed * 100 + n), n === 0));
  let isPlaying = true;
  const outages = async () => {
    for (const choose = seeded(-seed); isPlaying; await sleep(choose.between(200, 700))) {
      await w.scheduler.stop();
      await sleep(choose.between(0, 500));
      await w.scheduler.start();
    }
  };
  const play = Promise.all(drivers.map((driver) => driver.play())).finally(() => {
    isPlaying = false;
  });
  await Promise.all([play, outages()]);
  const atRest = "return redis.call('EXISTS', KEYS[1], KEYS[2], KEYS[3]) + redis.call('ZCOUNT', KEYS[4], 0, '(inf')";
  await until(async () => (await w.redis.eval(atRest, 4, keys.timers, keys.cancels, keys.waits, keys.due)) === 0);

  const [now, states] = [await w.now(), new Set()];
  let owedInAll = 0;
  for (const { code, ledger, retries, calls } of drivers) {
    const runs = await w.app.runs(code, { limit: 10_000 });
    const { faults, owed } = ledger.judge(runs, now);
    owedInAll += owed;
    for (const { id, state, steps } of runs) {
      states.add(state);
      const attempts = 1 + retries.filter((retried) => retried === id).length;
      if (steps.some((one) => one.attempts > attempts)) faults.push(`${id} has a step with too many attempts`);
      if (steps.some((one) => one.state === "SUCCESS" && !handled.has(`${one.id} ${one.attempts}`)))
        faults.push(`${id} has a success that no handler gave`);
    }
    const story = runs.map(
      (run) => `${+run.startedAt} ${run.cause} for ${+run.scheduledAt}: ${run.error ?? run.state}`,
    );
    expect(faults, [code, ...calls, ...story.reverse()].join("\n")).toEqual([]);
  }
  expect([...handled].filter(([, count]) => count > 1)).toEqual([]);
  // Whether a cancel meets an open run depends on timing, so no run need be CANCELED.
  expect([...states]).toEqual(expect.arrayContaining(["FAILURE", "SKIPPED", "SUCCESS"]));
  expect(owedInAll).toBeGreaterThan(50);
});
