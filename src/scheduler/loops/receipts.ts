// The loops that read workers' receipts and move their runs on: one for each list of receipts.

import { sleep, Turns } from "../../base/async.js";
import { messageOf } from "../../base/errors.js";
import { MIB } from "../../base/limits.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { roughSize } from "../../base/size.js";
import { FAMILIES } from "../../protocols/index.js";
import type { Outcome, Protocol, Receipt } from "../../protocols/protocol.js";
import { Lookout } from "../../redis/reading/list-watcher.js";
import { readFarReceipts, readLanes, readReceipts } from "../../store/agenda.js";
import { type Lane, laneName, shareSlot } from "../../store/keys.js";
import { routedStep } from "../../workflow/plan.js";
import type { Conductor } from "../leader/leader.js";

const STATE_LAG = 100;
const MOST_BYTES = 2 * MIB;

/** Reads the first of the texts, up to a bounded size. A compressed receipt may stand for far more than its length. */
function decode(texts: readonly string[], protocol: Protocol): { receipts: Receipt[]; unreadable: string[] } {
  const [receipts, unreadable]: [Receipt[], string[]] = [[], []];
  let bytes = 0;
  for (const text of texts) {
    if (bytes > MOST_BYTES) break;
    try {
      const receipt = protocol.readReceipt(text);
      receipts.push(receipt);
      bytes += "output" in receipt.outcome ? roughSize(receipt.outcome.output.values) : receipt.outcome.error.length;
    } catch (error) {
      unreadable.push(
        `a receipt could not be read (${messageOf(error)}); it began: ${text.slice(0, 500).toWellFormed()}`,
      );
    }
  }
  return { receipts, unreadable };
}

class ReceiptReader {
  readonly ended: Promise<void>;
  readonly #turns = new Turns();

  constructor(
    private readonly conductor: Conductor,
    readonly lane: Lane,
    private readonly protocol: Protocol,
  ) {
    this.ended = this.#run();
  }

  /** No commit can reach its list, so receipts are removed in a step of their own. */
  get #isFar(): boolean {
    const { connection, keys } = this.conductor.shard;
    return this.lane.remote !== undefined || (connection.hasSlots && !shareSlot(this.lane.list, keys.base));
  }

  async drain(): Promise<void> {
    let { done, seen } = await this.#round();
    while (done < seen) {
      this.conductor.signal.throwIfAborted();
      const round = await this.#round();
      done = round.done;
      seen = Math.min(seen, round.seen);
    }
  }

  async #run(): Promise<void> {
    const { store, signal, log, rush } = this.conductor;
    // Settings do not change while a process runs. targets.ts reports it, if any step depends on it.
    if (!store.findConnectionOf(this.lane)) return;
    let lookout: Lookout | undefined;
    signal.addEventListener("abort", () => lookout?.close());
    await loop("reading receipts", signal, log, async () => {
      lookout ??= new Lookout(store.reach(this.lane), this.lane.list);
      const began = performance.now();
      const { done, seen } = await this.#round();
      await sleep(rush.restAfter(performance.now() - began), signal);
      if (done === seen) while (!signal.aborted && !(await lookout.wait()));
    });
    lookout?.close();
  }

  /** Counting from the list's first receipt ever: how many have been applied, and how many have been seen. */
  #round(): Promise<{ done: number; seen: number }> {
    return this.#turns.take(async () => {
      const { conductor, lane } = this;
      const far = this.#isFar ? conductor.store.reach(lane) : undefined;
      const waiting = await (far ? readFarReceipts(far, lane, "all") : readReceipts(conductor.shard, lane));
      const { removed, length } = waiting;
      if (waiting.texts.length === 0) return { done: removed, seen: removed };
      const { receipts, unreadable } = decode(waiting.texts, this.protocol);
      const texts = waiting.texts.slice(0, receipts.length + unreadable.length);
      const reasons = await this.#findReasons(receipts.filter(({ isVague }) => isVague));
      const byRun = groupBy(receipts, ({ token }) => token.runId);
      const isApplied = await conductor.advance([...byRun.keys()], {
        act(run, batch) {
          for (const receipt of byRun.get(run.id) ?? []) {
            const { token, sender } = receipt;
            const step = run.plan.steps[token.step];
            if (step && sender) conductor.mismatches.observe(step.route, sender, batch);
            run.settle(token.step, token.attempt, reasons.get(receipt) ?? receipt.outcome, batch);
          }
        },
        finish({ commit }) {
          for (const reason of unreadable) commit.note("receipt", lane.list, reason);
          if (!far) commit.consumeReceipts(lane, removed, texts.length);
        },
      });
      if (isApplied && far) {
        const { connection, keys } = conductor.shard;
        await connection.once((redis) => connection.confirm(redis, keys.base));
        await readFarReceipts(far, lane, "none", { ...waiting, texts });
      }
      if (isApplied && unreadable.length > 0)
        conductor.log.error({ count: unreadable.length }, "set unreadable receipts aside");
      return { done: removed + (isApplied ? texts.length : 0), seen: removed + length };
    });
  }

  async #findReasons(vague: readonly Receipt[]): Promise<Map<Receipt, Outcome | undefined>> {
    if (vague.length === 0) return new Map();
    const byRun = groupBy(vague, ({ token }) => token.runId);
    const steps = await this.conductor.inspect([...byRun.keys()], ({ id, plan }) =>
      (byRun.get(id) ?? []).flatMap((receipt) => {
        const step = plan.steps[receipt.token.step];
        return step ? [{ runId: id, step: routedStep(step), receipt }] : [];
      }),
    );
    const { backends } = this.conductor.store;
    let states = await backends.read(steps);
    // When a chord fails, as one that a task has replaced itself with may, the receipt comes just before the state.
    if (steps.some((item) => backends.has(item.step.target) && states.get(item)?.state !== "FAILURE")) {
      await sleep(STATE_LAG, this.conductor.signal);
      states = await backends.read(steps);
    }
    return new Map(
      [...states].map(([{ receipt }, state]) => [
        receipt,
        state?.state === "FAILURE" ? { error: state.error ?? "", hasRun: state.hasRun } : undefined,
      ]),
    );
  }
}

export class Receipts {
  readonly #readers = new Map<string, ReceiptReader>();

  constructor(private readonly conductor: Conductor) {
    conductor.onLane = (lane) => this.#open(lane);
  }

  get hasCelery(): boolean {
    return [...this.#readers.keys()].some((name) => name.startsWith("celery"));
  }

  /** The targets with a Redis of their own to which anything has ever been handed over. */
  get remotes(): string[] {
    return [...this.#readers.values()].flatMap(({ lane }) => lane.remote ?? []);
  }

  /** Begins to read every list that any leader has told workers to report on. */
  async recall(): Promise<void> {
    for (const lane of await readLanes(this.conductor.shard)) this.#open(lane);
  }

  /** Resolves when every receipt that has arrived by now has been applied, to the remote targets that could not be read. */
  async drain(): Promise<Set<string | undefined>> {
    const unreachable = new Set<string | undefined>();
    for (const reader of this.#readers.values()) {
      const { remote } = reader.lane;
      if (remote === undefined) await reader.drain();
      else if (this.conductor.store.findConnectionOf(reader.lane)?.isDown !== false) unreachable.add(remote);
      else await reader.drain().catch(() => unreachable.add(remote));
    }
    return unreachable;
  }

  /** For when the term is over. */
  async ended(): Promise<void> {
    for (const reader of this.#readers.values()) await reader.ended;
  }

  #open(lane: Lane): void {
    const protocol = FAMILIES.get(lane.family);
    if (!protocol || this.conductor.signal.aborted || this.#readers.has(laneName(lane))) return;
    this.#readers.set(laneName(lane), new ReceiptReader(this.conductor, lane, protocol));
  }
}
