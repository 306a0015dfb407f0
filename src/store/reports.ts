// What the store reports to programs. These types are public, so this file imports nothing.

export interface CancelReply {
  /** Whether the code had a further occurrence or an unfinished run. */
  found: boolean;
  /** Messages that were taken back off a queue, and so will not run. */
  withdrawn: number;
  /**
   * Messages that a worker had taken and not finished. The worker may be running such a message, or may have prefetched
   * it and start it after the cancel has returned.
   */
  running: number;
}

/** Something that could not be used, and has been set aside so that it does not hold up other work. */
export interface SetAside {
  /**
   * - `workers`: a queue's workers speak a different protocol from the one that its target names.
   * - `target`: the target has open steps, and its Redis cannot be reached.
   * - `store`: Redis is full, or a target's own Redis refuses its messages.
   * - `retention`: there were too many failed runs to keep them all for `failuresExpireIn`.
   * - `unattended`: messages wait on a queue, and nobody takes them.
   * - `alert`: an alert cannot be delivered, and is being tried again.
   *
   * Later releases may add kinds.
   */
  kind:
    | "schedule"
    | "run"
    | "queue"
    | "receipt"
    | "workers"
    | "target"
    | "store"
    | "retention"
    | "unattended"
    | "alert";
  /** The schedule's code, the run's id, the target's name, or the key of the queue or of the list of receipts. */
  name: string;
  reason: string;
  at: Date;
}

export interface PausedQueue {
  queue: string;
  /** Empty for the default target. */
  target: string;
  at: Date;
  note: string | undefined;
  /** How many steps wait in the store for it. */
  held: number;
}

export interface Status {
  /** Redis's clock. */
  now: Date;
  /** The leader of the first shard, or undefined if any shard has no leader. */
  leader: { name: string; term: number } | undefined;
  shards: { leader: { name: string; term: number } | undefined }[];
  schedules: number;
  /** Schedules whose next occurrence has come and has not been sent yet. */
  due: number;
  next: Date | undefined;
  /** How many milliseconds late the latest occurrences were sent. */
  lateness: number | undefined;
  /** Steps that are waiting, queued or running. */
  steps: number;
  /** How many of those wait for room under a `throttle`, and for a queue that is, or just was, paused. */
  waiting?: { throttle: number; pause: number };
  pausedQueues?: PausedQueue[];
  /** Receipts that the leader has not read yet. */
  receipts: number;
  /** How many times anything has been set aside. */
  setAsideCount: number;
  setAside: SetAside[];
}

/** A change that a person or a program has made. It never holds a task's arguments. */
export interface ChangeRecord {
  at: Date;
  /** The name of the call, such as `cancel`. */
  action: string;
  /** Undefined for a change to a queue. */
  code: string | undefined;
  /** A token's name, or `user@host` for the command and the library. */
  by: string;
  /** For a change to one run. */
  runId?: string;
  /** For a change to a queue. The default target's name is empty. */
  queue?: string;
  target?: string;
}

/** Something that has happened anywhere in the namespace. Later releases may add types. */
export type CarillonEvent = { code: string; at: Date } & (
  | { type: "schedule.changed" }
  | { type: "schedule.canceled" }
  | { type: "run.started"; runId: string }
  | { type: "run.ended"; runId: string; state: "SUCCESS" | "FAILURE" | "CANCELED" | "SKIPPED" }
);
