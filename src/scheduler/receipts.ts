// The loop that reads workers' receipts and moves their runs on.
import { Turns } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import { loop } from "../base/loop.js";
import type { Protocol, Receipt } from "../protocols/protocol.js";
import { readReceipts } from "../store/agenda.js";
import { Lookout } from "../store/lookout.js";
import type { Conductor } from "./conductor.js";

/** Reads the receipts of one family of protocols. */
export class ReceiptReader {
  readonly #turns = new Turns();

  constructor(
    private readonly conductor: Conductor,
    private readonly protocol: Protocol,
  ) {}

  async run(): Promise<void> {
    const { store, signal, log } = this.conductor;
    const lookout = new Lookout(store.shard.connection, store.shard.keys.receipts(this.protocol.family));
    signal.addEventListener("abort", () => lookout.close());
    await loop("reading receipts", signal, log, async () => {
      const { done, seen } = await this.#round();
      if (done === seen) while (!signal.aborted && !(await lookout.wait()));
    });
    lookout.close();
  }

  /** Resolves when every receipt that has arrived by now has been applied. */
  async drain(): Promise<void> {
    let { done, seen } = await this.#round();
    while (done < seen) {
      this.conductor.signal.throwIfAborted();
      const round = await this.#round();
      done = round.done;
      seen = Math.min(seen, round.seen);
    }
  }

  /** Counting from the list's first receipt ever: how many have been applied, and how many have been seen. */
  #round(): Promise<{ done: number; seen: number }> {
    return this.#turns.take(async () => {
      const { family } = this.protocol;
      const { removed, length, texts } = await readReceipts(this.conductor.store.shard, family);
      if (texts.length === 0) return { done: removed, seen: removed };
      const receipts: Receipt[] = [];
      const unreadable: string[] = [];
      for (const text of texts) {
        try {
          receipts.push(this.protocol.readReceipt(text));
        } catch (error) {
          unreadable.push(
            `a receipt could not be read (${messageOf(error)}); it began: ${text.slice(0, 500).toWellFormed()}`,
          );
        }
      }
      const byRun = groupBy(receipts, ({ token }) => token.runId);
      const isApplied = await this.conductor.advance(
        [...byRun.keys()],
        (run, batch) => {
          for (const { token, outcome } of byRun.get(run.id) ?? [])
            run.settle(token.step, token.attempt, outcome, batch);
        },
        ({ commit }) => {
          for (const reason of unreadable) commit.note("receipt", family, reason);
          commit.consumeReceipts(family, removed, texts.length);
        },
      );
      if (isApplied && unreadable.length > 0)
        this.conductor.log.error({ count: unreadable.length }, "set unreadable receipts aside");
      return { done: removed + (isApplied ? texts.length : 0), seen: removed + length };
    });
  }
}
