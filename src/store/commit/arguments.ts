// What commit.lua is told to write.
import { Columns, type ValueOf } from "../../redis/script-arguments.js";
import { TALLY_FIELDS } from "../alerts/incidents.js";
import { ENTRY_FIELDS } from "../run-index/entries.js";
import { RETENTION_FIELDS } from "../script.js";

/** A schedule, with the revision that the caller read. */
const SCHEDULE = { code: "text", revision: "text" } as const;
/** A run, with the revision that the caller read. The revision is absent for a damaged run, and 0 for a new one. */
const RUN = { code: "text", id: "text", revision: "text?" } as const;

export const COMMIT_FIELDS = {
  /** The leader's fence. Without it, the commit can write only cancelled runs, which any process may do. */
  fence: "text?",
  /** The instant for which the commit was made. */
  now: "number",
  /** For the entries of outboxes. See ../outbox/outbox.ts. */
  epoch: "text",
  /** How many milliseconds late the commit's occurrences are. */
  lateness: "text?",
  /** The `version` of the pauses that the caller knew of. */
  pauses: "text?",
  wakesLeader: "flag",
  /** Whether any run is new, even one that ends at once. */
  addsRuns: "flag",
  retention: RETENTION_FIELDS,
  /** A schedule's next state, and when it is next due ("" for never). */
  firings: new Columns({ ...SCHEDULE, state: "text", due: "text" }),
  /** Schedules among `firings` that are also due as soon as fewer than `awaited` of their runs are open. */
  waits: [{ code: "text", awaited: "number" }],
  /** Schedules among `firings` whose policy was applied to a count of `open` runs. They must not have more by now. */
  counts: [{ code: "text", open: "number" }],
  /** Schedules whose unfinished runs are cancelled, to make way for a new run. */
  replacements: [SCHEDULE],
  /** Schedules that are set aside. */
  shelvings: [{ ...SCHEDULE, entry: "text" }],
  /** New runs. A run without a `record` is spread, here and in `moves`. */
  starts: new Columns({ code: "text", id: "text", startedAt: "text", record: "text?" }),
  moves: new Columns({ ...RUN, record: "text?" }),
  /** `body` and `line` go into the code's past. `streak` is "reset" for a success, and "fail" or, to count it, "add" for a failure. */
  ends: new Columns({ ...RUN, body: "text", line: "text", streak: "text?" }),
  /** The fields and values to write to the hashes of spread runs. `bodyOf` is a code whose workflow is copied there. */
  spreads: [{ id: "text", bodyOf: "text?", fields: ["text"] }],
  index: [ENTRY_FIELDS],
  /** `set` has an instant and a task id for each timer. One that is `forgotten` stays if its instant has changed. */
  timers: { set: ["text"], removed: ["text"], forgotten: [{ id: "text", instant: "text" }] },
  /** Entries for the list of what is set aside. A note without an `entry` removes one. */
  notes: [{ id: "text", entry: "text?" }],
  tallies: [TALLY_FIELDS],
  lingering: [{ code: "text", entry: "text", lifetime: "text" }],
  /** New pages of the journal. See ../flow/journal.ts. */
  journal: ["text"],
  /** The steps that join a paused queue's line, each after the instant at which it was ready, and those that leave it. */
  lines: [{ queueId: "text", joining: ["text"], leaving: ["text"] }],
  /** The routes, inboxes and outboxes that are now in use. */
  members: [{ set: "text", member: "text" }],
  /** The messages for each list. Without a push `command`, the key is an outbox. */
  queues: [{ key: "key", command: "text?", messages: ["text"] }],
  /** The receipts to remove from one inbox at most. `removed` is how many had ever been removed when they were read. */
  receipts: [{ inbox: "text", list: "text", oldestEnd: "text", removed: "number", count: "number" }],
} as const;

export type CommitArguments = ValueOf<typeof COMMIT_FIELDS>;
/** An item of one of the lists. */
export type ItemOf<Name extends keyof CommitArguments> = CommitArguments[Name] extends readonly (infer Item)[]
  ? Item
  : never;
