// Drives random sequences against Carillon and against a model that is short enough to check by eye.
import fc from "fast-check";
import { expect, test } from "vitest";
import { chain, task } from "../../src/index.js";
import { range, until } from "../support/wait.js";
import { keys, QUEUE, valuesOf, world } from "../support/world.js";

/** One code, whose runs have two steps each. */
class Model {
  schedule;
  ended;
  runs = [];

  get open() {
    return this.runs.filter((run) => run.state === "open");
  }

  register(definition) {
    if (this.schedule) this.schedule.definition = definition;
    else if (JSON.stringify(this.ended?.definition) !== JSON.stringify(definition)) {
      this.schedule = { definition, count: this.ended?.count ?? 0, failures: 0, hasNext: true };
    }
    if (this.schedule) this.schedule.hasNext = true;
  }

  offer(cause, overlap = this.schedule.definition.overlap) {
    const { schedule } = this;
    if (overlap === "replace") {
      this.stopRuns();
      if (schedule.waiting) this.dropWaiting();
    }
    if (overlap === "allow" || this.open.length === 0) this.start();
    else if (overlap === "queue" && !schedule.waiting) schedule.waiting = cause;
    else {
      this.runs.push({ state: "SKIPPED" });
      return;
    }
    if (cause === "occurrence") schedule.count++;
  }

  dropWaiting() {
    this.runs.push({ state: "SKIPPED" });
    if (this.schedule.waiting === "occurrence") this.schedule.count--;
    this.schedule.waiting = undefined;
  }

  start() {
    this.runs.push({ state: "open", step: 0, version: this.schedule.definition.version });
  }

  stopRuns() {
    for (const run of this.open) run.state = "CANCELED";
  }

  report(run, succeeded) {
    if (succeeded && run.step++ === 0) return;
    run.state = succeeded ? "SUCCESS" : "FAILURE";
    const { schedule } = this;
    if (!schedule) return;
    schedule.failures = succeeded ? 0 : schedule.failures + Number(schedule.definition.pauseAfterFailures > 0);
    if (!succeeded && schedule.failures >= schedule.definition.pauseAfterFailures) schedule.paused = true;
  }

  /** What the leader does by itself after each command. */
  settle() {
    const { schedule } = this;
    if (!schedule) return;
    if (schedule.waiting === "occurrence" && schedule.paused) this.dropWaiting();
    else if (schedule.waiting && this.open.length === 0) {
      this.start();
      schedule.waiting = undefined;
    }
    schedule.hasNext = !(schedule.count >= schedule.definition.limit);
    if (!schedule.hasNext && !schedule.waiting) [this.schedule, this.ended] = [undefined, schedule];
  }
}

const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const definition = fc.record({
  version: fc.nat(2),
  overlap: fc.constantFrom("allow", "skip", "queue", "queue", "replace"),
  limit: sometimes(fc.integer({ min: 3, max: 8 })),
  pauseAfterFailures: sometimes(fc.integer({ min: 1, max: 2 })),
});
const weighted = (weight, name, ...args) => ({
  weight,
  arbitrary: fc.tuple(fc.constantFrom("a", "b"), fc.constant(name), ...args),
});
const command = fc.oneof(
  weighted(4, "register", definition),
  weighted(8, "occur"),
  weighted(8, "receipt", fc.nat(), fc.boolean(), fc.boolean()),
  weighted(2, "trigger"),
  weighted(1, "pause"),
  weighted(2, "resume"),
  weighted(1, "cancel"),
  weighted(1, "cancelRun", fc.nat()),
);

test.each(range(4))("seed %i: no difference from the model", async (seed) => {
  const w = await world();
  const models = { a: new Model(), b: new Model() };
  const runsOf = async (code) => (await w.app.runs(code)).reverse();
  const refusedUnless = (model, call) =>
    model.schedule ? call : expect(call).rejects.toMatchObject({ code: "NOT_FOUND" });
  const actions = {
    async register(code, model, { version, ...policies }) {
      const isSame = JSON.stringify(model.schedule?.definition) === JSON.stringify({ version, ...policies });
      await w.app.schedule({
        code,
        every: "1000d",
        run: chain(task(code, [version]), task(code, [version], { immutable: true })),
        ...policies,
      });
      if (!isSame) model.register({ version, ...policies });
    },
    async occur(code, model) {
      if (!model.schedule?.hasNext || model.schedule.paused) return;
      await w.rewind(code, await w.now());
      model.offer("occurrence");
    },
    async receipt(code, model, pick, succeeded, isRepeated) {
      const run = model.open[pick % model.open.length];
      if (!run) return;
      const { id } = (await runsOf(code))[model.runs.indexOf(run)];
      const text = (await w.redis.lrange(QUEUE, 0, -1)).find((message) => message.includes(id));
      await w.redis.lrem(QUEUE, 1, text);
      for (const _ of range(1 + isRepeated))
        await (succeeded ? w.succeed(JSON.parse(text)) : w.fail(JSON.parse(text), "no"));
      model.report(run, succeeded);
    },
    async trigger(code, model) {
      await refusedUnless(model, w.app.trigger(code));
      if (model.schedule) model.offer("trigger");
    },
    async pause(code, model) {
      await refusedUnless(model, w.app.pause(code));
      if (model.schedule) model.schedule.paused = true;
    },
    async resume(code, model) {
      await refusedUnless(model, w.app.resume(code));
      if (model.schedule?.paused) Object.assign(model.schedule, { paused: false, failures: 0 });
    },
    async cancel(code, model) {
      const found = Boolean(model.schedule) || model.open.length > 0;
      expect(await w.app.cancel(code)).toEqual({ found, withdrawn: model.open.length, running: 0 });
      model.stopRuns();
      if (found) [model.schedule, model.ended] = [];
    },
    async cancelRun(code, model, pick) {
      const run = model.open[pick % model.open.length];
      if (!run) return;
      await w.app.cancelRun(code, (await runsOf(code))[model.runs.indexOf(run)].id);
      run.state = "CANCELED";
    },
  };
  const isQuiet = async () => {
    const [[, receipts], [, due], [, closing]] = await w.redis
      .multi()
      .llen(keys.receipts("go"))
      .zcount(keys.due, 0, Date.now() + 3_600_000)
      .zcard(keys.cancels)
      .exec();
    return receipts + due + closing === 0;
  };
  const script = fc.sample(fc.tuple(command, fc.nat(5)), { seed, numRuns: 300 });
  for (const [index, [[code, name, ...args], restart]] of script.entries()) {
    const model = models[code];
    // One command in six is given while there is no leader.
    if (restart === 0) await w.scheduler.stop();
    await actions[name](code, model, ...args);
    model.settle();
    await w.scheduler.start();
    await until(isQuiet);
    const [schedule, runs, queued] = [await w.app.get(code), await runsOf(code), await w.queued()];
    const actual = {
      schedule: schedule && { paused: Boolean(schedule.paused), version: schedule.run.chain[0].args[0] },
      runs: runs.map(({ state, finishedAt }) => (finishedAt ? state : "open")),
      queued: queued
        .filter(({ Name }) => Name === code)
        .map((message) => `${message.ID.at(-1)} ${valuesOf(message)}`)
        .sort(),
    };
    expect(actual, `after command ${index}, ${name} ${JSON.stringify(args)}`).toEqual({
      schedule: model.schedule && {
        paused: Boolean(model.schedule.paused),
        version: model.schedule.definition.version,
      },
      runs: model.runs.map(({ state }) => state),
      queued: model.open.map(({ step, version }) => `${step} ${version}`).sort(),
    });
  }
  expect(
    new Set(Object.values(models).flatMap(({ runs }) => runs.map(({ state }) => state))).size,
  ).toBeGreaterThanOrEqual(4);
});
