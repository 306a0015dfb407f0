// The loops that read workers' receipts and advance their runs: one loop for each inbox.
import { Mutex } from "async-mutex";
import { sleep } from "../../base/async.js";
import { messageOf } from "../../base/errors.js";
import { MIB } from "../../base/limits.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { roughSize } from "../../base/size.js";
import { type Inbox, type InboxReader, isBrokerRefusal } from "../../brokers/broker.js";
import { protocolOfFamily } from "../../protocols/index.js";
import type { Outcome, Protocol, Receipt } from "../../protocols/protocol.js";
import { inboxName, readInboxes, readReceipts } from "../../store/runs/inboxes.js";
import { targetText } from "../../workflow/definition.js";
import { routedStep } from "../../workflow/plan.js";
import type { Leader } from "../leader/leader.js";

const STATE_LAG = 100;
/** While occurrences follow each other this closely, their receipts are gathered for this long and applied together. */
const GATHER = 25;
const MOST_BYTES = 2 * MIB;

/**
 * Decodes texts from the front until a size limit is reached. It counts decoded sizes, since a compressed receipt may
 * be far larger than its text.
 */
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
  readonly #mutex = new Mutex();
  #reader: InboxReader | undefined;

  constructor(
    private readonly leader: Leader,
    readonly inbox: Inbox,
    readonly protocol: Protocol,
  ) {
    this.ended = this.#run();
  }

  /** Resolves to the instant up to which every receipt that had arrived has been applied. */
  async drain(): Promise<number> {
    const reader = this.inbox.remote === undefined ? undefined : this.#open();
    const upTo = reader?.lag
      ? this.leader.shard.clock.now - (reader.lag() ?? Number.POSITIVE_INFINITY)
      : Number.POSITIVE_INFINITY;
    let { done, seen } = await this.#round();
    while (done < seen) {
      this.leader.signal.throwIfAborted();
      const round = await this.#round();
      done = round.done;
      seen = Math.min(seen, round.seen);
    }
    return upTo;
  }

  async #run(): Promise<void> {
    const { store, shard, signal, log } = this.leader;
    // An inbox whose broker is not configured stays unreadable, since settings do not change while a process runs.
    // unreachable-targets.ts reports the target if any step depends on it.
    if (!store.brokers.find(this.inbox)) return;
    signal.addEventListener("abort", () => this.#reader?.close());
    await loop("reading receipts", signal, log, async () => {
      const { done, seen } = await this.#reportingRefusal(this.#round());
      if (done < seen) return;
      if (Math.abs(this.leader.nextDue - shard.clock.now) < GATHER) await sleep(GATHER, signal);
      else while (!signal.aborted && !(await this.#open().wait()));
    });
    this.#reader?.close();
  }

  /** If a target's own broker refuses to deliver receipts, none of that target's steps can end, so `status` must say why. */
  async #reportingRefusal<T>(round: Promise<T>): Promise<T> {
    const { remote } = this.inbox;
    if (remote === undefined) return round;
    const [{ notices }, name] = [this.leader, inboxName(this.inbox)];
    const result = await round.catch(async (error: unknown) => {
      if (isBrokerRefusal(error))
        await notices.raise("store", name, `the receipts of ${targetText(remote)} cannot be read: ${error.message}`);
      throw error;
    });
    await notices.lift("store", name);
    return result;
  }

  #open(): InboxReader {
    // Nothing would close a reader that is opened after the term's end.
    this.leader.signal.throwIfAborted();
    this.#reader ??= this.leader.store.brokers.get(this.inbox).openInbox(this.inbox);
    return this.#reader;
  }

  /** Applies one page of receipts. `done` (applied) and `seen` both count from the inbox's first receipt ever. */
  #round(): Promise<{ done: number; seen: number }> {
    return this.#mutex.runExclusive(async () => {
      const { leader, inbox } = this;
      // A commit that can reach the inbox removes the receipts itself. Otherwise they are acknowledged afterwards.
      const oldestEnd = leader.store.brokers.get(inbox).commitAccess?.oldestEnd(inbox, leader.shard.keys.base);
      const waiting = await (oldestEnd ? readReceipts(leader.shard, inbox, oldestEnd) : this.#open().read());
      const { removed, length } = waiting;
      if (waiting.texts.length === 0) return { done: removed, seen: removed };
      const { receipts, unreadable } = decode(waiting.texts, this.protocol);
      const texts = waiting.texts.slice(0, receipts.length + unreadable.length);
      const reasons = await this.#findReasons(receipts.filter(({ lacksReason }) => lacksReason));
      const byRun = groupBy(receipts, ({ token }) => token.runId);
      const isApplied = await leader.advance([...byRun.keys()], {
        act(run, batch) {
          for (const receipt of byRun.get(run.id) ?? []) {
            const { token, sender } = receipt;
            const step = run.plan.steps[token.step];
            if (step && sender) leader.mismatches.observe(step.route, sender, batch);
            run.settle(token.step, token.attempt, reasons.get(receipt) ?? receipt.outcome, batch);
          }
        },
        finish({ commit }) {
          for (const reason of unreadable) commit.note("receipt", inbox.address, reason);
          if (oldestEnd) commit.consumeReceipts(inbox, oldestEnd, removed, texts.length);
        },
      });
      if (isApplied && !oldestEnd) {
        // Confirm the commit before acknowledging: if a failover undid it, the receipts would have to be read again.
        await leader.shard.confirmWrites();
        await this.#open().acknowledge(waiting, texts.length);
      }
      if (isApplied && unreadable.length > 0)
        leader.log.error({ count: unreadable.length }, "set unreadable receipts aside");
      return { done: removed + (isApplied ? texts.length : 0), seen: removed + length };
    });
  }

  async #findReasons(vague: readonly Receipt[]): Promise<Map<Receipt, Outcome | undefined>> {
    if (vague.length === 0) return new Map();
    const byRun = groupBy(vague, ({ token }) => token.runId);
    const steps = await this.leader.inspect([...byRun.keys()], ({ id, plan }) =>
      (byRun.get(id) ?? []).flatMap((receipt) => {
        const step = plan.steps[receipt.token.step];
        return step ? [{ runId: id, step: routedStep(step), receipt }] : [];
      }),
    );
    const { backends } = this.leader.store;
    let states = await backends.read(steps);
    // A receipt can arrive just before its state is written, so look again. For example, a Celery task may replace
    // itself with a chord that then fails.
    if (steps.some((item) => backends.has(item.step.target) && states.get(item)?.state !== "FAILURE")) {
      await sleep(STATE_LAG, this.leader.signal);
      states = await backends.read(steps);
    }
    return new Map(
      [...states].map(([{ receipt }, state]) => [
        receipt,
        state?.state === "FAILURE" ? { error: state.error ?? "", stack: state.stack, hasRun: state.hasRun } : undefined,
      ]),
    );
  }
}

/**
 * Whether a receipt that reached the target's broker before `instant` may still be unread. Without `instant`, it is true only
 * if the broker's receipts could not be read up to any known instant.
 */
export type MayLack = (remote: string | undefined, instant?: number) => boolean;

export class Receipts {
  readonly #readers = new Map<string, ReceiptReader>();

  constructor(private readonly leader: Leader) {
    leader.onInbox = (inbox) => this.#open(inbox);
  }

  /** Whether any step has ever gone to workers that may end a task without a receipt. */
  get mayBeMissing(): boolean {
    return [...this.#readers.values()].some(({ protocol }) => protocol.habits.mayEndSilently);
  }

  /** Whether any step has ever gone to a service that the leader calls. */
  get hasCalls(): boolean {
    return [...this.#readers.values()].some(({ protocol }) => protocol.habits.isCalledByLeader);
  }

  /** The targets with a broker of their own to which anything has ever been handed over. */
  get remotes(): string[] {
    return [...this.#readers.values()].flatMap(({ inbox }) => inbox.remote ?? []);
  }

  /** Starts reading every inbox to which any leader has directed receipts. */
  async openKnown(): Promise<void> {
    for (const inbox of await readInboxes(this.leader.shard)) this.#open(inbox);
  }

  /**
   * Applies every receipt that has arrived so far in the store's Redis, and on the brokers of these targets. Other brokers
   * are left out, so that a slow one holds up no caller that has no use for it.
   */
  async drain(remotes: readonly (string | undefined)[]): Promise<MayLack> {
    const [wanted, upTo] = [new Set(remotes), new Map<string | undefined, number>()];
    const readers = [...this.#readers.values()];
    for (const reader of readers) if (reader.inbox.remote === undefined) await reader.drain();
    const remoteReaders = readers.filter(({ inbox }) => inbox.remote !== undefined);
    const isUp = ({ inbox }: ReceiptReader): boolean => this.leader.store.brokers.find(inbox)?.isDown === false;
    for (const own of remoteReaders.filter(({ inbox }) => wanted.has(inbox.remote))) {
      // Targets on one broker share their inbox, so another target's reader may have taken this one's receipts.
      const sharing = remoteReaders.filter(
        (other) =>
          other === own || (other.inbox.address === own.inbox.address && this.#isBeside(other.inbox, own.inbox)),
      );
      const instants = await Promise.all(sharing.map((reader) => (isUp(reader) ? reader.drain().catch(() => 0) : 0)));
      upTo.set(own.inbox.remote, Math.min(upTo.get(own.inbox.remote) ?? Number.POSITIVE_INFINITY, ...instants));
    }
    return (remote, instant = 1) => (upTo.get(remote) ?? Number.POSITIVE_INFINITY) < instant;
  }

  /** Resolves when all the loops have stopped. Call it once the term is over. */
  async ended(): Promise<void> {
    for (const reader of this.#readers.values()) await reader.ended;
  }

  #isBeside(one: Inbox, other: Inbox): boolean {
    const { brokers } = this.leader.store;
    return brokers.find(one)?.label === brokers.find(other)?.label;
  }

  #open(inbox: Inbox): void {
    const protocol = protocolOfFamily(inbox.family);
    if (!protocol || this.leader.signal.aborted || this.#readers.has(inboxName(inbox))) return;
    this.#readers.set(inboxName(inbox), new ReceiptReader(this.leader, inbox, protocol));
  }
}
