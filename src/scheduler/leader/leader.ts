// What the loops of one term share: the open runs in memory, and the means to commit changes.
import { Mutex } from "async-mutex";
import { sleep } from "../../base/async.js";
import { messageOf } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import type { Logger } from "../../base/logger.js";
import type { Attempt, Inbox } from "../../brokers/broker.js";
import { DAY } from "../../calendar/duration.js";
import type { Topic } from "../../policy/alerts.js";
import { isForbidden } from "../../redis/errors.js";
import type { StateUpdate } from "../../results/backends.js";
import { recordStrays } from "../../store/cancel/strays.js";
import type { Outbox } from "../../store/outbox/outbox.js";
import { PageNamer } from "../../store/run-index/entries.js";
import type { Shard } from "../../store/shard.js";
import { readSetAside } from "../../store/status.js";
import type { Store } from "../../store/store.js";
import type { Run } from "../../workflow/run.js";
import { Batch } from "./batch.js";
import { BlockedQueues } from "./blocked-queues.js";
import { addConsequences } from "./consequences.js";
import { FedQueues } from "./fed-queues.js";
import { Holders } from "./holders.js";
import { Mismatches } from "./mismatches.js";
import { isNotice, Notices } from "./notices.js";
import { OpenRuns, type Page } from "./open-runs.js";
import { Pauses } from "./pauses.js";
import { report } from "./report.js";
import { Spans } from "./spans.js";

export interface LeaderOptions {
  readonly store: Store;
  readonly shard: Shard;
  readonly log: Logger;
  readonly lostAfter: number;
  readonly topics: readonly Topic[];
  readonly fence: string;
  /** Aborted when the term is over. */
  readonly term: AbortController;
}

export interface RunUpdate {
  /** Runs before `act`, and may load results of the runs that are in the store but not in memory. */
  prepare?(runs: readonly Run[]): Promise<void>;
  act(run: Run, batch: Batch): void;
  /** Adds items to the last commit, unless an earlier commit was refused. `open` has the ids of the runs found. */
  finish?(batch: Batch, open: ReadonlySet<string>): void;
}

const RUNS_PER_LOOK = 1000;

export class Leader {
  readonly shard: Shard;
  readonly spans: Spans;
  readonly store: Store;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly lostAfter: number;
  /** Called with the earliest timer that a commit has set for a run. */
  onTimer: (instant: number) => void = () => {};
  /** Called with each inbox in which the receipts for a commit's messages will arrive. */
  onInbox: (inbox: Inbox) => void = () => {};
  /** Called with each outbox that a commit may have added to. */
  onOutbox: (outbox: Outbox) => void = () => {};
  /** Called after each commit that may have added to the journal. */
  onJournal: () => void = () => {};
  /** When the next occurrence falls due, if the loop that starts runs is waiting for one. */
  nextDue = Number.POSITIVE_INFINITY;
  readonly pages = new PageNamer();
  readonly mismatches: Mismatches;
  readonly holders: Holders;
  readonly blockedQueues: BlockedQueues;
  readonly pauses: Pauses;
  readonly notices = new Notices(this);
  /** When each target's own broker was last seen to be down. */
  readonly lastSeenDown = new Map<string | undefined, number>();
  readonly #open: OpenRuns;
  readonly #fedQueues: FedQueues;
  readonly #mutex = new Mutex();
  readonly #closing = new Map<string, Promise<void>>();

  constructor(private readonly options: LeaderOptions) {
    this.store = options.store;
    this.shard = options.shard;
    this.#open = new OpenRuns(this.shard);
    this.#fedQueues = new FedQueues(this.store);
    this.pauses = new Pauses(this.shard);
    this.spans = new Spans(this.store.events);
    this.log = options.log;
    this.lostAfter = options.lostAfter;
    this.mismatches = new Mismatches(this.log);
    this.holders = new Holders(this.store.brokers);
    this.blockedQueues = new BlockedQueues(this, this.store.brokers.home, this.log);
    this.signal = options.term.signal;
  }

  newBatch(): Batch {
    const { shard } = this;
    const batch = new Batch(
      shard.clock.now,
      this.lostAfter,
      shard,
      this.store.brokers,
      this.blockedQueues,
      this.spans,
      this.pauses.current,
    );
    batch.commit.topics = this.options.topics;
    return batch;
  }

  /** Calls `look` on each open run among `ids`. `look` must not change the run or keep a reference to it. */
  async inspect<T>(ids: readonly string[], look: (run: Run) => readonly T[]): Promise<T[]> {
    const seen: (readonly T[])[] = [];
    for (const some of chunks(ids, RUNS_PER_LOOK)) {
      await this.#mutex.runExclusive(async () => {
        for await (const { open } of this.#open.pages(some)) for (const { run } of open) seen.push(look(run));
      });
    }
    return seen.flat();
  }

  /**
   * Applies `moves` to each open run among `ids`, in as many commits as the runs' size requires. Resolves to false if
   * any change was refused; the caller must then read its work again.
   */
  advance(ids: readonly string[], moves: RunUpdate): Promise<boolean> {
    return this.#mutex.runExclusive(async () => {
      const found = new Set<string>();
      let isWritten = true;
      for await (const page of this.#open.pages(ids)) {
        for (const { run } of page.open) found.add(run.id);
        await moves.prepare?.(page.open.map(({ run }) => run));
        const batch = this.#move(page, moves.act);
        await addConsequences(this.shard, batch);
        if (page.isLast && isWritten) moves.finish?.(batch, found);
        // Listed before the commit, so that the next leader takes the attempts back if this term ends just after it.
        await recordStrays(this.shard, batch.calledOff, false);
        await this.store.backends.markPending(batch.handedOver, batch.now);
        if ((await this.commit(batch))?.size !== 0) isWritten = false;
      }
      return isWritten;
    });
  }

  #move({ open, damaged }: Page, act: RunUpdate["act"]): Batch {
    const batch = this.newBatch();
    for (const { run, revision } of open) {
      // The cached run is about to differ from the stored one. Only a successful commit puts it back in the cache.
      this.#open.forget(run.id);
      try {
        const moved = batch.move(run, () => act(run, batch));
        batch.written.set(batch.commit.move(moved, revision), { runs: [moved], revision: revision + 1 });
      } catch (error) {
        damaged.push({ id: run.id, code: run.head.code, head: run.head, damage: messageOf(error) });
      }
    }
    for (const { id, code, head, damage } of damaged) {
      const error = `the stored run is damaged: ${damage}`;
      this.log.error({ code, run: id, error }, "set a run aside");
      batch.commit.note("run", id, error, code);
      if (code !== undefined) batch.commit.abandon(code, id, head, { state: "FAILURE", finishedAt: batch.now, error });
    }
    return batch;
  }

  /** Resolves to the indexes of the commit's refused items, or to undefined if the whole commit was rejected. */
  async commit(batch: Batch): Promise<ReadonlySet<number> | undefined> {
    if (batch.commit.isEmpty) return new Set();
    const { destinations } = batch.commit;
    for (const inbox of destinations.inboxes.values()) this.onInbox(inbox);
    const result = await batch.commit
      .run(this.options.fence)
      .catch(async (error: unknown) => {
        if (isForbidden(error)) await this.blockedQueues.blockUnusable(destinations.lists);
        throw error;
      })
      .finally(() => {
        for (const outbox of destinations.outboxes.values()) this.onOutbox(outbox);
        if (batch.commit.hasNotes) this.onJournal();
      });
    if (result.outcome === "deposed") this.options.term.abort();
    if (result.outcome === "paused") await this.pauses.refresh();
    if (result.outcome === "blocked") await this.blockedQueues.blockUnusable([result.list]);
    if (result.outcome !== "done") return undefined;
    for (const route of destinations.routes) this.#fedQueues.note(route, batch.now);
    const stateUpdates: StateUpdate[] = [];
    for (const [place, { runs, revision }] of batch.written) {
      if (result.refused.has(place)) continue;
      for (const moved of runs) {
        if (!moved.end) {
          this.#open.remember(moved.run, revision);
          this.onTimer(moved.wakeAt);
        }
        report(this, moved, revision === 1);
        for (const update of moved.stateUpdates) stateUpdates.push(update);
      }
    }
    for (const [code, place] of batch.paused) {
      if (result.refused.has(place)) continue;
      this.store.events.emit("schedule.changed", code, batch.now);
      this.log.warn({ code }, "paused a schedule after its failures");
    }
    if (batch.calledOff.length > 0) void this.#callOff(batch.calledOff);
    if (stateUpdates.length > 0) await this.store.backends.write(stateUpdates, batch.now);
    return result.refused;
  }

  /** Calling attempts off may be slow, or fail, if a target is down, so no loop awaits this. */
  async #callOff(attempts: readonly Attempt[]): Promise<void> {
    try {
      await this.store.withdrawer.withdraw(this.shard, attempts, "steps");
    } catch (error) {
      if (!this.signal.aborted)
        this.log.warn({ error: messageOf(error) }, "could not take back the retries of a step that has ended");
    }
  }

  isClosing(code: string): boolean {
    return this.#closing.has(code);
  }

  /** Closes a code's cancelled runs. That may be slow, or fail, if their target is down, so callers need not wait. */
  closeRuns(code: string): Promise<void> {
    const close = async (): Promise<void> => {
      await this.store
        .cancelerOf(code)
        .closeRuns(code)
        .catch(async (error: unknown) => {
          if (!this.signal.aborted) this.log.warn({ code, error: messageOf(error) }, "could not finish a cancel yet");
          await sleep(1000, this.signal);
        });
      this.#closing.delete(code);
    };
    if (!this.#closing.has(code)) this.#closing.set(code, close());
    return this.#closing.get(code) as Promise<void>;
  }

  /**
   * Takes over the problems that earlier leaders listed. Week-old notes are dropped, except on queues and schedules.
   */
  async reviewSetAside(): Promise<void> {
    const items = await readSetAside(this.shard);
    const batch = this.newBatch();
    this.notices.forget();
    for (const { kind, name, at } of items) {
      if (kind === "queue") this.blockedQueues.adopt(name);
      else if (kind !== "schedule" && batch.now - at.getTime() > 7 * DAY) batch.commit.note(kind, name, undefined);
      else if (isNotice(kind)) this.notices.adopt(kind, name);
      else if (kind === "workers") this.mismatches.adopt(name);
    }
    await this.commit(batch);
  }
}
