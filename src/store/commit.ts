// Builds the arguments of commit.lua, and runs it.

import type { Sent } from "../brokers/redis/withdrawal/sweep.js";
import type { Standing } from "../policy/state.js";
import { ENDS } from "../protocols/protocol.js";
import type { Step } from "../workflow/plan.js";
import type { Run, RunEnd, StepRecord } from "../workflow/run.js";
import { lingeringEntry } from "./holders.js";
import { type Lane, laneName, laneOf, outboxKey } from "./keys.js";
import { epochOf, type Outbox } from "./outbox.js";
import type { SetAside } from "./reports.js";
import { encodeEnd, encodeHead, encodeStep } from "./run-text.js";
import { encodeLine, type ScheduleRecord, scoreText } from "./schedules/records.js";
import { type Argument, Script } from "./script.js";
import type { Shard } from "./shard.js";

const COMMIT = new Script<["deposed" | "early"] | ["blocked", string] | ["done", number[]]>("commit");

export interface Push {
  readonly list: string;
  readonly step: Step;
  readonly message: string;
}

/** A run with what has happened to it since it was last written. */
export interface RunChange {
  readonly run: Run;
  readonly end: RunEnd | undefined;
  readonly pushes: readonly Push[];
}

export type CommitResult =
  | { readonly outcome: "deposed" | "early" }
  | { readonly outcome: "blocked"; readonly list: string }
  /** `refused` holds the places of the items that were not written, since what they were made from had changed. */
  | { readonly outcome: "done"; readonly refused: ReadonlySet<number> };

/** Adds the index, record and timer of each step that has changed since this was last called. */
export function changedSteps(run: Run, args: Argument[] = []): Argument[] {
  for (const index of run.changed) {
    const record = run.records.get(index) as StepRecord;
    args.push(index, encodeStep(record), record.wakeAt ?? "");
  }
  run.changed.clear();
  return args;
}

/** Each method adds an item and returns its place. */
export class Commit {
  readonly #args: Argument[] = [];
  readonly #lists = new Map<string, { place: number; command: string }>();
  #items = 0;
  #startsRuns = false;

  /** The lanes on which the commit's messages will be answered. */
  readonly lanes = new Map<string, Lane>();
  /** The outboxes that it adds to, by their keys. */
  readonly outboxes = new Map<string, Outbox>();
  readonly #setMembers = new Map<string, readonly [key: string, member: string]>();

  constructor(
    private readonly shard: Shard,
    private readonly now: number,
  ) {}

  /** The lists, or outboxes, that it pushes to. */
  get lists(): string[] {
    return [...this.#lists.keys()];
  }

  get isEmpty(): boolean {
    return this.#items === 0;
  }

  /** Starts runs of a schedule, and moves it on. It is looked at again as soon as it has fewer than `awaited` open. */
  fire(
    record: ScheduleRecord,
    { state, due }: Standing,
    awaited: number | undefined,
    changes: readonly RunChange[],
  ): number {
    const args = this.#args;
    const start = args.length;
    this.#startsRuns ||= changes.length > 0;
    args.push(
      "fire",
      0,
      record.code,
      record.revision,
      scoreText(due),
      encodeLine(state),
      awaited ?? "",
      changes.length,
    );
    for (const change of changes) {
      args.push(change.run.id, change.run.head.startedAt, encodeHead(change.run.head));
      this.#change(change);
    }
    return this.#endItem(start);
  }

  /** Cancels the schedule's unfinished runs. They are then to be closed as after any cancel. */
  replace({ code, revision }: ScheduleRecord): number {
    // On a full Redis the old run must go on, since its successor could not start.
    this.#startsRuns = true;
    return this.#item("replace", [code, revision]);
  }

  move(change: RunChange, revision: number): number {
    const start = this.#args.length;
    this.#args.push("move", 0, change.run.head.code, change.run.id, revision, revision + 1);
    this.#change(change);
    return this.#endItem(start);
  }

  /** Ends a run that cannot be read. */
  abandon(code: string, id: string, end: RunEnd): number {
    return this.#item("move", [code, id, "", 1, JSON.stringify(end), 0, 0]);
  }

  /** Takes a schedule that cannot be used out of the due set. Its record stays. */
  shelve(code: string, record: string, reason: string): number {
    return this.#item("shelve", [code, /^\d*/.exec(record)?.[0] ?? "", this.#entry(reason)]);
  }

  /** Lists something for the operator or, without a reason, takes it off the list. */
  note(kind: Exclude<SetAside["kind"], "schedule">, name: string, reason: string | undefined): number {
    return this.#item("note", [`${kind}:${name}`, reason === undefined ? "" : this.#entry(reason)]);
  }

  /** Keeps the run's schedule from overlapping these attempts, for as long as a Node worker is at work on one. */
  noteLingering({ id, head }: Run, attempts: readonly Sent[], lifetime: number): void {
    for (const entry of new Set(attempts.map(({ step }) => lingeringEntry(id, step.route))))
      this.#item("linger", [head.code, lifetime, entry]);
  }

  /** For the operator: how late the latest occurrences were sent. */
  noteLateness(milliseconds: number): number {
    return this.#item("lateness", [milliseconds]);
  }

  forgetTimer(taskId: string, instant: string): number {
    return this.#item("forget", [taskId, instant]);
  }

  /** Must be the last item. */
  consumeReceipts(lane: Lane, removedBefore: number, count: number): number {
    return this.#item("consume", [laneName(lane), lane.list, ENDS[lane.family].oldest, removedBefore, count]);
  }

  /** `fence` is the leader's; without one, only cancelled runs can be written. */
  async run(fence = ""): Promise<CommitResult> {
    const { shard } = this;
    const keys = [shard.keys.base, ...this.#lists.keys()];
    const header: Argument[] = [...this.#lists.values()].map(({ command }) => command);
    const members = [
      ...[...this.lanes.keys()].map((name) => [this.shard.keys.lanes, name]),
      ...this.#setMembers.values(),
    ];
    header.push(this.#startsRuns ? 1 : 0, members.length, ...members.flat());
    const reply = await shard.connection.once((redis) => {
      const epoch = this.outboxes.size > 0 ? epochOf(redis, shard) : "";
      const start: Argument[] = [fence, this.now, shard.retention, epoch];
      return COMMIT.run(redis, keys, start.concat(header, this.#args));
    });
    if (reply[0] === "done") return { outcome: "done", refused: new Set(reply[1]) };
    return reply[0] === "blocked" ? { outcome: "blocked", list: reply[1] } : { outcome: reply[0] };
  }

  #entry(reason: string): string {
    return JSON.stringify({ at: this.now, reason });
  }

  #item(kind: string, args: readonly Argument[]): number {
    const start = this.#args.length;
    this.#args.push(kind, 0, ...args);
    return this.#endItem(start);
  }

  /** Fills in the number of the item's arguments. */
  #endItem(start: number): number {
    this.#args[start + 1] = this.#args.length - start - 2;
    return this.#items++;
  }

  #change({ run, end, pushes }: RunChange): void {
    const args = this.#args;
    args.push(end ? encodeEnd(end) : "", run.changed.size);
    changedSteps(run, args);
    args.push(pushes.length);
    for (const { list, step, message } of pushes) {
      const isFar = step.route.remote !== undefined || this.shard.connection.hasSlots;
      const key = isFar ? outboxKey(this.shard.keys, step.route, list) : list;
      args.push(this.#lists.get(key)?.place ?? this.#addList(key, list, step), message);
    }
  }

  #addList(key: string, list: string, { protocol, route, target }: Step): number {
    const { keys } = this.shard;
    const ensure = (set: string, member: string): unknown => this.#setMembers.set(`${set} ${member}`, [set, member]);
    const lane = laneOf(this.shard, protocol.family, route);
    this.lanes.set(laneName(lane), lane);
    ensure(keys.queues, JSON.stringify([target, route]));
    if (key !== list) {
      this.outboxes.set(key, { route, list });
      ensure(keys.outboxes, JSON.stringify({ route, list }));
    }
    const place = this.#lists.size + 2;
    this.#lists.set(key, { place, command: key === list ? ENDS[lane.family].push : "XADD" });
    return place;
  }
}
