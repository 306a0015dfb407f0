// The model behind test/policy/accounting.test.ts. From the calls made on one code, it knows which occurrences were owed, and
// it judges the code's history by that. It shares no code with what it judges.
// A call takes effect at some instant between its `from` and its `to`, so an occurrence near one may go either way.

const NEVER = { from: Number.POSITIVE_INFINITY, to: Number.POSITIVE_INFINITY };
export const JITTER = 15;

/** The instants of a grid that are later than `after`, up to `until`. */
function instantsOf({ every, phase }, after, until) {
  const instants = [];
  for (let at = (Math.floor((after - phase) / every) + 1) * every + phase; at <= until; at += every) instants.push(at);
  return instants;
}

/** The first and the last occurrence that a skipped run stands for. */
function stretchOf({ error, scheduledAt }) {
  const [, first] = /the occurrences from (\S+) to/.exec(error) ?? [];
  return [first ? Date.parse(first) : Number(scheduledAt), Number(scheduledAt)];
}

export class Ledger {
  /** `{ grid, begin, end }` for each timing, and `{ at, end }` for each pause. */
  spans = [];
  pauses = [];
  /** What has to be in the history: the ids of triggers, and `{ from, to, count }` for backfills. */
  triggers = [];
  backfills = [];
  /** A cancel is the record of all that was unsent by then, and the limit counts anew after it. */
  canceledAt = 0;

  constructor(limit) {
    this.limit = limit;
  }

  register(grid, call) {
    this.#endSpan(call);
    this.spans.push({ grid, begin: call, end: NEVER });
  }

  cancel(call) {
    this.#endSpan(call);
    this.canceledAt = call.to;
    this.triggers = [];
    for (const backfill of this.backfills) backfill.isCut = true;
  }

  /** It was paused at `at`, and resumed by `call`, if at all. */
  pause(at, call = NEVER) {
    this.pauses.push({ at, end: call });
  }

  /** Returns what is wrong with the runs, which have all ended, and how many occurrences were owed. */
  judge(runs, now) {
    const faults = [];
    const inBackfill = (run, { from, to }) => run.scheduledAt >= from && run.scheduledAt <= to;
    const own = runs.filter((run) => run.cause !== "trigger" && !this.backfills.some((one) => inBackfill(run, one)));
    const started = own.filter(({ state }) => state !== "SKIPPED");
    const ran = started.map(({ scheduledAt }) => Number(scheduledAt));
    const stretches = own.filter(({ state }) => state === "SKIPPED").map(stretchOf);
    const isSkipped = (at) => stretches.some(([first, last]) => first <= at && at <= last);

    const possible = new Set(
      this.spans.flatMap(({ grid, begin, end }) => instantsOf(grid, begin.from - 1, Math.min(end.to, now))),
    );
    const isSurelyPaused = (at) => this.pauses.some((pause) => pause.at < at && at < pause.end.from - JITTER);
    for (const [index, at] of ran.entries()) {
      if (!possible.has(at) || isSurelyPaused(at)) faults.push(`${at} ran, though no definition called for it`);
      if (ran.indexOf(at) < index || isSkipped(at)) faults.push(`${at} ran twice, or ran and was skipped`);
    }

    const counted = started.filter(({ startedAt }) => startedAt > this.canceledAt);
    if (counted.length > this.limit) faults.push(`${counted.length} runs pass the limit`);
    const lastOwed = counted.length === this.limit ? Math.max(...counted.map((run) => run.scheduledAt)) : now;
    const mayBePaused = (at) => this.pauses.some((pause) => pause.at - JITTER < at && at <= pause.end.to);
    const owed = this.spans
      .flatMap(({ grid, begin, end }) =>
        instantsOf(grid, Math.max(begin.to, this.canceledAt), Math.min(end.from - 1, lastOwed)),
      )
      .filter((at) => !mayBePaused(at));
    for (const at of owed) if (!ran.includes(at) && !isSkipped(at)) faults.push(`${at} has no run and no record`);

    for (const id of this.triggers) if (!runs.some((run) => run.id === id)) faults.push(`the trigger ${id} has no run`);
    for (const backfill of this.backfills) {
      const instants = runs
        .filter((run) => inBackfill(run, backfill) && run.state !== "SKIPPED")
        .map((run) => +run.scheduledAt);
      const isWhole = backfill.isCut ? instants.length <= backfill.count : instants.length === backfill.count;
      if (!isWhole || new Set(instants).size < instants.length)
        faults.push(`a backfill of ${backfill.count} ran ${instants}`);
    }
    return { faults, owed: owed.length };
  }

  #endSpan(call) {
    if (this.spans.at(-1)?.end === NEVER) this.spans.at(-1).end = call;
  }
}
