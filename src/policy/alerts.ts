// Decides which incidents an alert is about, and when the next message may go.
import { HOUR, MINUTE, SECOND } from "../calendar/duration.js";

export const ALERT_KINDS = ["failure", "missed", "paused", "stuck"] as const;
export type AlertKind = (typeof ALERT_KINDS)[number];

/** The codes of the runs that deliver alerts begin with this. Nothing that happens to them raises an alert. */
export const ALERT_CODE = "carillon:alert:";
export const MOST_EXAMPLES = 5;

/** The waits after the first message of a series, the second, and so on. What happens during one is gathered. */
const WAITS = [10 * SECOND, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR];
/** A series is over when nothing has happened for this long after a wait. */
const QUIET = 15 * MINUTE;

/** One kind of one configured alert. Each topic is gathered and sent by itself. */
export interface Topic {
  /**
   * This is stored. It does not include the URL, so that waiting alerts are still sent after a wrong URL is corrected.
   */
  readonly name: string;
  readonly kind: AlertKind;
  readonly prefix: string;
  /** The alert's place in the settings. */
  readonly rule: number;
}

/** This shape is stored. */
export interface Example {
  /** Absent for what has no code, such as a queue. */
  readonly code?: string | undefined;
  readonly runId?: string | undefined;
  readonly reason: string;
}

export interface Incident extends Example {
  readonly kind: AlertKind;
  /** When its run started, or else when it happened. */
  readonly at: number;
}

/** What has been gathered for one message. */
export interface Tally {
  readonly count: number;
  /** The earliest `at` of the incidents. */
  readonly from: number;
  readonly examples: readonly Example[];
}

/** The messages of a topic that have followed each other closely. This shape is stored. */
export interface Series {
  readonly messages: number;
  readonly sentAt: number;
  /** These two cover all of its messages. */
  readonly total: number;
  readonly from: number;
}

export function topicsOf(rules: readonly { on: readonly AlertKind[]; prefix: string }[]): Topic[] {
  const topics: Topic[] = [];
  for (const [rule, { on, prefix }] of rules.entries()) {
    for (const kind of new Set(on)) {
      const alike = topics.filter((other) => other.kind === kind && other.prefix === prefix).length;
      topics.push({ name: `${kind}:${alike}:${prefix}`, kind, prefix, rule });
    }
  }
  return topics;
}

/** An incident without a code concerns every prefix, since it may hold up the work of any. */
export function concerns(topic: Topic, { kind, code }: Incident): boolean {
  return kind === topic.kind && (code === undefined || (code.startsWith(topic.prefix) && !code.startsWith(ALERT_CODE)));
}

/** The earliest instant for the next message. */
export function nextMessageAt(series: Series | undefined): number {
  return series ? series.sentAt + (WAITS[Math.min(series.messages, WAITS.length) - 1] ?? 0) : 0;
}

/** The series as it is once the tally has been sent. */
export function seriesWith(series: Series | undefined, { count, from }: Tally, now: number): Series {
  if (!series || now > nextMessageAt(series) + QUIET) return { messages: 1, sentAt: now, total: count, from };
  return { messages: series.messages + 1, sentAt: now, total: series.total + count, from: Math.min(series.from, from) };
}

/** Adds up the tallies of several shards. The leader of each reports a broker in trouble, and that counts once. */
export function sumOf(tallies: readonly Tally[]): Tally {
  const all = tallies.flatMap(({ examples }) => examples);
  const examples = all.filter(
    ({ code, reason }, at) => code !== undefined || all.findIndex((one) => one.reason === reason) === at,
  );
  return {
    count: tallies.reduce((sum, { count }) => sum + count, examples.length - all.length),
    from: Math.min(...tallies.map(({ from }) => from)),
    examples: examples.slice(0, MOST_EXAMPLES),
  };
}
