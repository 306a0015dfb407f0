// What read_beat.py says of a Celery app. Instants are milliseconds since 1970, and Python's None is null.
import type { Json, JsonObject } from "../../base/json.js";

/** The values that Celery has expanded each field to, in ascending order. Sunday is 0. */
export interface CrontabFields {
  readonly minutes: readonly number[];
  readonly hours: readonly number[];
  readonly days: readonly number[];
  readonly months: readonly number[];
  readonly weekdays: readonly number[];
}

export interface Crontab extends CrontabFields {
  readonly kind: "crontab";
  readonly zone: string;
  /** The app's `beat_cron_starting_deadline`, in seconds. */
  readonly deadline: number | null;
}

export interface Interval {
  readonly kind: "interval";
  readonly milliseconds: number;
  /** The next run, if the last is known or the interval is `relative`. */
  readonly due: number | null;
  /** For a `relative` interval, the zone in which Celery rounds it. */
  readonly relativeZone?: string;
}

export interface Rule {
  readonly kind: "rrule";
  readonly rule: string;
  readonly zone: string;
  readonly start: number;
  readonly until: number | null;
}

export interface Clocked {
  readonly kind: "clocked";
  readonly at: number;
}

export interface BeatMessage {
  readonly task: string;
  readonly args: readonly Json[];
  readonly kwargs: JsonObject;
  readonly headers: JsonObject;
  readonly queue: string;
  readonly priority: number | null;
  /** In seconds, as are `timeLimit` and `expires`. */
  readonly countdown: number | null;
  readonly expires: number | null;
  readonly timeLimit: number | null;
  readonly ignoreResult: boolean;
}

export interface BeatEntry {
  readonly name: string;
  readonly timing: Crontab | Interval | Rule | Clocked;
  readonly message: BeatMessage;
  readonly isEnabled: boolean;
  readonly isOneOff: boolean;
  /** django-celery-beat's `start_time`. */
  readonly start: number | null;
  /** From this instant on, django-celery-beat no longer runs it. */
  readonly expires: number | null;
  readonly notes: readonly string[];
}

/** An entry that beat would never run again, with the reason. */
export interface EndedEntry {
  readonly name: string;
  readonly ended: string;
}

interface LeftOutEntry {
  readonly name: string;
  readonly leftOut: string;
}

export interface BeatReport {
  readonly scheduler: "celery" | "memory" | "redbeat" | "django";
  readonly broker: {
    readonly kind: "redis" | "amqp" | "sqs" | "other";
    readonly queueNamePrefix: string | null;
    readonly hasPredefinedQueues: boolean;
    readonly keyPrefix: string | null;
    readonly prioritySteps: readonly number[] | null;
    readonly separator: string | null;
  };
  /** What concerns the whole app, and no one entry. */
  readonly warnings: readonly string[];
  readonly entries: readonly (BeatEntry | EndedEntry | LeftOutEntry)[];
}
