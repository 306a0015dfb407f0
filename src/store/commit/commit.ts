// Collects the changes of one commit, and writes them with commit.lua.
import type { Inbox } from "../../brokers/broker.js";
import type { Topic } from "../../policy/alerts.js";
import type { Position } from "../../policy/state.js";
import { instantOfRunId } from "../../protocols/tokens.js";
import type { Argument } from "../../redis/script-call.js";
import type { RunEnd, RunHead } from "../../workflow/records.js";
import {
  type CommitIncident,
  incidentOfPause,
  incidentOfRun,
  incidentOfSetAside,
  talliesOf,
} from "../alerts/incidents.js";
import type { FlowChanges } from "../flow/entries.js";
import { epochOf } from "../outbox/outbox.js";
import type { SetAside } from "../reports.js";
import { inboxName } from "../runs/inboxes.js";
import { encodeEndedState, encodeLine, type ScheduleRecord, scoreText } from "../schedules/records.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import { COMMIT_FIELDS, type CommitArguments, type ItemOf } from "./arguments.js";
import commitLua from "./commit.lua.js";
import { Destinations } from "./destinations.js";
import { abandonment, flowArguments, type RunChange, type RunWrite, runArguments, runWrite } from "./run-writes.js";

const COMMIT = shardScript(commitLua, COMMIT_FIELDS).returning<
  | ["done" | "deposed" | "early" | "paused"]
  | ["blocked", list: string]
  | ["unusable", code: string, key: string]
  | ["differs", codes: string[], runIds: string[]]
>();

export type CommitResult =
  | { readonly outcome: "deposed" | "early" | "paused" }
  | { readonly outcome: "blocked"; readonly list: string }
  /** `refused` holds the positions of the items that were not written, because the data they rest on had changed. */
  | { readonly outcome: "done"; readonly refused: ReadonlySet<number> };

/** A part of an item, with the item's position. An item is written whole or not at all. */
type Part<Name extends keyof CommitArguments> = ItemOf<Name> & { readonly item: number };
type Read = Pick<ScheduleRecord, "code" | "revision">;

/** Collects the items of one commit. A method that adds an item returns its position, as `refused` reports it. */
export class Commit {
  readonly destinations: Destinations;
  /** How many milliseconds late the latest occurrences were sent, for the status report. */
  lateness: number | undefined;
  /** The `version` of the pauses under which the steps were handed over. If that is out of date, nothing is written. */
  pauses: string | undefined;
  /** The alerts that are configured. Incidents that concern none of them are not written. */
  topics: readonly Topic[] = [];
  readonly #incidents: CommitIncident[] = [];
  readonly #runs: RunWrite[] = [];
  readonly #flow: (FlowChanges & { readonly item: number })[] = [];
  readonly #firings: Part<"firings">[] = [];
  readonly #waits: Part<"waits">[] = [];
  readonly #counts: Part<"counts">[] = [];
  readonly #replacements: Part<"replacements">[] = [];
  readonly #shelvings: Part<"shelvings">[] = [];
  readonly #notes: ItemOf<"notes">[] = [];
  readonly #lingering: ItemOf<"lingering">[] = [];
  readonly #forgotten: { id: string; instant: string }[] = [];
  #receipts: Part<"receipts"> | undefined;
  /** The items that rest on all the others, and so are refused with any of them. */
  readonly #dependents: number[] = [];
  #items = 0;
  #wakesLeader = false;

  constructor(
    private readonly shard: Shard,
    private readonly now: number,
  ) {
    this.destinations = new Destinations(shard);
  }

  get isEmpty(): boolean {
    return this.#items === 0;
  }

  get hasNotes(): boolean {
    return this.#flow.some(({ notes }) => notes.length > 0);
  }

  /** The runs that the commit ends, in order. */
  get endings(): RunWrite[] {
    return this.#runs.filter(({ state }) => state);
  }

  /**
   * Starts runs of a schedule, and stores its next state and due time. If `awaited` is set, the schedule also becomes
   * due as soon as fewer than that many of its runs are open.
   */
  fire(record: Read, position: Position, awaited: number | undefined, changes: readonly RunChange[]): number {
    const item = this.#items++;
    this.#addFiring(item, record, position);
    if (awaited !== undefined) this.#waits.push({ item, code: record.code, awaited });
    for (const change of changes) this.#addRun(item, change, 0);
    return item;
  }

  /** Makes the commit refuse the firing `item` if its schedule has more than `open` open runs when it is written. */
  relyOnCount(item: number, code: string, open: number): void {
    this.#counts.push({ item, code, open });
  }

  /** Pauses a schedule as part of the item that ends its failed run, so that neither is written without the other. */
  pauseWith(item: number, record: Read, position: Position): void {
    this.#incidents.push(incidentOfPause(item, record.code, position.state, this.now));
    this.#addFiring(item, record, position);
    this.#wakesLeader = true;
  }

  /** Cancels the schedule's unfinished runs. The runs must then be closed, as after any cancel. */
  replace({ code, revision }: Read): number {
    this.#replacements.push({ item: this.#items, code, revision });
    return this.#items++;
  }

  move(change: RunChange, revision: number): number {
    this.#addRun(this.#items, change, revision);
    return this.#items++;
  }

  /** Ends a run that cannot be read. If its `head` is readable, the run keeps its place in the index. */
  abandon(code: string, id: string, head: RunHead | undefined, end: RunEnd): number {
    const guessed = Math.min(instantOfRunId(id), this.now);
    const known = head && [head.scheduledAt, head.startedAt, head.page ?? 0].every(Number.isSafeInteger);
    const usable = known ? { ...head, code } : { code, scheduledAt: guessed, startedAt: guessed };
    this.#runs.push(abandonment(this.#items, id, usable, end));
    this.#addEnd(this.#items, id, usable, end);
    return this.#items++;
  }

  /** Sets aside a schedule that cannot be used, by taking it out of the due set. Its record is kept. */
  shelve(code: string, record: string, reason: string): number {
    const revision = /^\d*/.exec(record)?.[0] ?? "";
    this.#addStuck({ kind: "schedule", name: code, reason }, code);
    this.#shelvings.push({ item: this.#items, code, revision, entry: this.#entry(reason) });
    return this.#items++;
  }

  /** Adds an entry to the set-aside list that operators see. Without a reason, it removes the entry. */
  note(kind: Exclude<SetAside["kind"], "schedule">, name: string, reason: string | undefined, code?: string): void {
    if (reason) this.#addStuck({ kind, name, reason }, code);
    this.#notes.push({ id: `${kind}:${name}`, entry: reason && this.#entry(reason) });
    this.#items++;
  }

  /** Records a run as lingering. `entry` comes from `lingeringEntry`. */
  noteLingering(code: string, entry: string, lifetime: number): void {
    this.#lingering.push({ code, entry, lifetime });
    this.#items++;
  }

  forgetTimer(id: string, instant: string): void {
    this.#forgotten.push({ id, instant });
    this.#items++;
  }

  /**
   * Removes applied receipts from their inbox. If any other item is refused, all the receipts stay and are read again,
   * which is safe because applying a receipt twice changes nothing.
   */
  consumeReceipts(inbox: Inbox, oldestEnd: string, removed: number, count: number): void {
    this.#receipts = { item: this.#items++, inbox: inboxName(inbox), list: inbox.address, oldestEnd, removed, count };
    this.#dependents.push(this.#receipts.item);
  }

  /** Gives up claims and places in line that no step has any more. If any other item is refused, so is this. */
  dropStale(changes: FlowChanges): void {
    if (changes.notes.length + changes.lines.length === 0) return;
    this.#flow.push({ ...changes, item: this.#items });
    this.#dependents.push(this.#items++);
  }

  /**
   * `fence` is the leader's fence. Without a fence, the commit can write only cancelled runs.
   * The script writes everything or nothing. If it names items that rest on old data, it is sent again without them.
   */
  async run(fence?: string): Promise<CommitResult> {
    const { shard } = this;
    const refused = new Set<number>();
    while (refused.size < this.#items) {
      const args = this.#arguments(fence, refused);
      const reply = await shard.connection.once((redis) => {
        args.epoch = this.destinations.outboxes.size > 0 ? epochOf(redis, shard) : "";
        return shard.using(COMMIT, args)(redis);
      });
      if (reply[0] === "blocked") return { outcome: "blocked", list: reply[1] };
      if (reply[0] === "differs") this.#refuse(refused, new Set(reply[1]), new Set(reply[2]));
      else if (reply[0] === "unusable") this.#shelveUnusable(refused, reply[1], reply[2]);
      else if (reply[0] === "done") break;
      else return { outcome: reply[0] };
    }
    return { outcome: "done", refused };
  }

  #entry(reason: string): string {
    return JSON.stringify({ at: this.now, reason });
  }

  #addFiring(item: number, { code, revision }: Read, { state, due }: Position): void {
    const line = due === undefined ? encodeEndedState(state) : encodeLine(state);
    this.#firings.push({ item, code, revision, state: line, due: scoreText(due) });
  }

  #addEnd(item: number, id: string, head: RunHead, end: RunEnd): void {
    const incident = this.topics.length > 0 && incidentOfRun(item, id, head, end);
    if (incident) this.#incidents.push(incident);
  }

  #addStuck(entry: Omit<SetAside, "at">, code: string | undefined): void {
    const incident = incidentOfSetAside(this.#items, entry, code, this.now);
    if (incident) this.#incidents.push(incident);
  }

  #addRun(item: number, change: RunChange, revision: number): void {
    const write = runWrite(item, change, revision, this.shard.index);
    if (change.end) this.#addEnd(item, write.id, change.run.head, change.end);
    this.#runs.push(write);
    if (write.flow) this.#flow.push({ ...write.flow, item: write.item });
    for (const push of write.pushes) this.destinations.add(push, write.item);
  }

  #refuse(refused: Set<number>, codes: ReadonlySet<Argument>, runIds: ReadonlySet<string>): void {
    for (const { item, code } of [...this.#firings, ...this.#replacements, ...this.#shelvings])
      if (codes.has(code)) refused.add(item);
    for (const { item, id } of this.#runs) if (runIds.has(id)) refused.add(item);
    // A code's failures in a row were counted across its endings, so they are counted again if any of those is left out.
    const counted = new Set(this.#runs.flatMap(({ code, streak }) => (streak === "add" ? code : [])));
    const miscounted = new Set(
      this.#runs.flatMap(({ code, item }) => (counted.has(code) && refused.has(item) ? code : [])),
    );
    for (const { item, code, state } of this.#runs) if (state && miscounted.has(code)) refused.add(item);
    for (const item of this.#dependents) refused.add(item);
  }

  #shelveUnusable(refused: Set<number>, code: string, key: string): void {
    const { revision = "" } = this.#firings.find((firing) => firing.code === code) ?? {};
    this.#refuse(refused, new Set([code]), new Set());
    this.shelve(code, String(revision), `the key ${key} is not a sorted set`);
  }

  #arguments(fence: string | undefined, refused: ReadonlySet<number>): CommitArguments & { epoch: string } {
    const kept = <T extends { item: number }>(parts: T[]): T[] =>
      refused.size === 0 ? parts : parts.filter(({ item }) => !refused.has(item));
    const { starts, moves, ends, spreads, index, timers } = runArguments(kept(this.#runs));
    return {
      fence,
      now: this.now,
      epoch: "",
      lateness: this.lateness,
      pauses: this.pauses,
      ...flowArguments(kept(this.#flow)),
      wakesLeader: this.#wakesLeader,
      addsRuns: starts.length > 0 || ends.some(({ revision }) => revision === 0),
      retention: this.shard.retention,
      firings: kept(this.#firings),
      waits: kept(this.#waits),
      counts: kept(this.#counts),
      replacements: kept(this.#replacements),
      shelvings: kept(this.#shelvings),
      starts,
      moves,
      ends,
      spreads,
      index,
      timers: { set: timers.set, removed: timers.removed, forgotten: this.#forgotten },
      notes: this.#notes,
      tallies: talliesOf(this.topics, kept(this.#incidents)),
      lingering: this.#lingering,
      members: this.destinations.members,
      queues: this.destinations.queuesWithout(refused),
      receipts: kept(this.#receipts ? [this.#receipts] : []),
    };
  }
}
