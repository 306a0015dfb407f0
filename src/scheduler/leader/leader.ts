// What the loops of one term share: the runs in memory, and the way to commit.

import { sleep, Turns } from "../../base/async.js";
import { messageOf } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import type { Logger } from "../../base/logger.js";
import { DAY } from "../../calendar/duration.js";
import { isForbidden } from "../../redis/errors.js";
import type { Announcement } from "../../results/backends.js";
import { listStrays } from "../../store/cancel/strays.js";
import { Holders } from "../../store/holders.js";
import type { Lane } from "../../store/keys.js";
import type { Outbox } from "../../store/outbox.js";
import type { Shard } from "../../store/shard.js";
import { readSetAside, takesPushes, typesOf } from "../../store/status.js";
import type { Store } from "../../store/store.js";
import type { Sent } from "../../store/withdraw.js";
import type { Run } from "../../workflow/run.js";
import { Batch } from "../batch.js";
import { Rush } from "../rush.js";
import { Mismatches } from "./mismatches.js";
import { Notices } from "./notices.js";
import { OpenRuns, type Page } from "./open-runs.js";
import { report } from "./report.js";
import { Spans } from "./spans.js";

export interface ConductorOptions {
  readonly store: Store;
  readonly shard: Shard;
  readonly log: Logger;
  readonly lostAfter: number;
  readonly fence: string;
  /** Aborted when the term is over. */
  readonly term: AbortController;
}

export interface Moves {
  /** May bring absent results of the runs into memory. */
  prepare?(runs: readonly Run[]): Promise<void>;
  act(run: Run, batch: Batch): void;
  /** Adds to the last commit, unless an earlier one was refused. `open` holds the ids of the runs that were found. */
  finish?(batch: Batch, open: ReadonlySet<string>): void;
}

const RUNS_PER_LOOK = 1000;

export class Conductor {
  readonly shard: Shard;
  readonly spans: Spans;
  readonly store: Store;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly lostAfter: number;
  /** Told of the earliest timer that a commit has set. */
  onTimer: (instant: number) => void = () => {};
  /** Told of each lane on which a commit's messages will be answered. */
  onLane: (lane: Lane) => void = () => {};
  /** Told of each outbox that a commit may have added to. */
  onOutbox: (outbox: Outbox) => void = () => {};
  readonly rush = new Rush();
  readonly mismatches: Mismatches;
  readonly holders: Holders;
  readonly notices = new Notices(this);
  readonly #open: OpenRuns;
  readonly #turns = new Turns();
  readonly #blockedLists = new Set<string>();
  readonly #closing = new Map<string, Promise<void>>();

  constructor(private readonly options: ConductorOptions) {
    this.store = options.store;
    this.shard = options.shard;
    this.#open = new OpenRuns(this.shard);
    this.spans = new Spans(this.store.events);
    this.log = options.log;
    this.lostAfter = options.lostAfter;
    this.mismatches = new Mismatches(this.log);
    this.holders = new Holders(this.store);
    this.signal = options.term.signal;
  }

  newBatch(): Batch {
    const { shard } = this;
    return new Batch(shard.clock.now, this.lostAfter, shard, this.#blockedLists, this.spans);
  }

  /** Shows each of the open runs among `ids` to `look`, which must neither change it nor keep it. */
  async inspect<T>(ids: readonly string[], look: (run: Run) => readonly T[]): Promise<T[]> {
    const seen: (readonly T[])[] = [];
    for (const some of chunks(ids, RUNS_PER_LOOK)) {
      await this.#turns.take(async () => {
        for await (const { open } of this.#open.pages(some)) for (const { run } of open) seen.push(look(run));
      });
    }
    return seen.flat();
  }

  /**
   * Moves each of the open runs among `ids`, in as many commits as their size calls for.
   * Resolves to false if any of it was refused; the caller then reads again what there is to do.
   */
  advance(ids: readonly string[], moves: Moves): Promise<boolean> {
    return this.#turns.take(async () => {
      const found = new Set<string>();
      let isWritten = true;
      for await (const page of this.#open.pages(ids)) {
        for (const { run } of page.open) found.add(run.id);
        await moves.prepare?.(page.open.map(({ run }) => run));
        const batch = this.#move(page, moves.act);
        if (page.isLast && isWritten) moves.finish?.(batch, found);
        // First, so that the next leader takes them back if this one ends just after its commit.
        await listStrays(this.shard, batch.recalls, false);
        await this.store.backends.markPending(batch.handedOver, batch.now);
        if ((await this.commit(batch))?.size !== 0) isWritten = false;
      }
      return isWritten;
    });
  }

  #move({ open, damaged }: Page, act: Moves["act"]): Batch {
    const batch = this.newBatch();
    for (const { run, revision } of open) {
      // It is about to differ from what Redis holds. Only a commit that succeeds puts it back.
      this.#open.forget(run.id);
      try {
        const moved = batch.move(run, () => act(run, batch));
        batch.written.set(batch.commit.move(moved, revision), { runs: [moved], revision: revision + 1 });
      } catch (error) {
        damaged.push({ id: run.id, code: run.head.code, damage: messageOf(error) });
      }
    }
    for (const { id, code, damage } of damaged) {
      const error = `the stored run is damaged: ${damage}`;
      this.log.error({ code, run: id, error }, "set a run aside");
      batch.commit.note("run", id, error);
      if (code !== undefined) batch.commit.abandon(code, id, { state: "FAILURE", finishedAt: batch.now, error });
    }
    return batch;
  }

  /** Resolves to the places of the items that were refused, or to undefined if nothing at all was written. */
  async commit(batch: Batch): Promise<ReadonlySet<number> | undefined> {
    if (batch.commit.isEmpty) return new Set();
    for (const lane of batch.commit.lanes.values()) this.onLane(lane);
    const result = await batch.commit
      .run(this.options.fence)
      .catch(async (error: unknown) => {
        if (isForbidden(error))
          await this.blockUnusable(batch.commit.lists.filter((key) => !batch.commit.outboxes.has(key)));
        throw error;
      })
      .finally(() => {
        for (const outbox of batch.commit.outboxes.values()) this.onOutbox(outbox);
      });
    if (result.outcome === "deposed") this.options.term.abort();
    if (result.outcome === "blocked") await this.blockUnusable([result.list]);
    if (result.outcome !== "done") return undefined;
    const announcements: Announcement[] = [];
    for (const [place, { runs, revision }] of batch.written) {
      if (result.refused.has(place)) continue;
      for (const moved of runs) {
        if (!moved.end) {
          this.#open.remember(moved.run, revision);
          this.onTimer(moved.wakeAt);
        }
        report(this, moved, revision === 1);
        for (const announcement of moved.announcements) announcements.push(announcement);
      }
    }
    if (batch.recalls.length > 0) void this.#recall(batch.recalls);
    if (announcements.length > 0) await this.store.backends.write(announcements, batch.now);
    return result.refused;
  }

  /** It may take long, or fail, if a target is down, so no loop waits for it. */
  async #recall(attempts: readonly Sent[]): Promise<void> {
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

  /** Closes a code's cancelled runs. It may take long, or fail, if their target is down, so no loop need wait for it. */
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

  /** Takes over the queues that an earlier leader found blocked, and drops week-old notes on all else but schedules. */
  async reviewSetAside(): Promise<void> {
    const items = await readSetAside(this.shard);
    const batch = this.newBatch();
    this.notices.forget();
    for (const { kind, name, at } of items) {
      if (kind === "queue") this.#blockedLists.add(name);
      else if (kind !== "schedule" && batch.now - at.getTime() > 7 * DAY) batch.commit.note(kind, name, undefined);
      else if (kind === "target" || kind === "store") this.notices.adopt(kind, name);
      else if (kind === "workers") this.mismatches.adopt(name);
    }
    await this.commit(batch);
  }

  async unblockMended(): Promise<void> {
    if (this.#blockedLists.size === 0) return;
    const lists = [...this.#blockedLists];
    const types = await typesOf(this.shard.connection, lists);
    const batch = this.newBatch();
    const mended = lists.filter((_, index) => takesPushes(types[index]));
    for (const queue of mended) batch.commit.note("queue", queue, undefined);
    await this.commit(batch);
    for (const queue of mended) {
      this.#blockedLists.delete(queue);
      this.log.info({ queue }, "the queue has been mended; sending what waited for it");
    }
  }

  /** Sets aside those of the broker's lists that cannot take a message, so that only their own steps wait. */
  async blockUnusable(lists: readonly string[]): Promise<void> {
    const batch = this.newBatch();
    for (const [index, type] of (await typesOf(this.shard.connection, lists)).entries()) {
      const queue = lists[index] as string;
      if (takesPushes(type) || this.#blockedLists.has(queue)) continue;
      const cure =
        type === "forbidden"
          ? "Redis's ACL forbids its key; allow it"
          : "its key holds something other than a list; delete or rename the key";
      const reason = `${cure}, and the steps that wait are sent`;
      this.#blockedLists.add(queue);
      this.log.error({ queue, reason }, "cannot push to a queue");
      batch.commit.note("queue", queue, reason);
    }
    await this.commit(batch);
  }
}
