// Turns the incidents of a commit into additions to the topics' tallies. Since the commit writes them itself, no incident
// is lost or counted twice, whichever leader dies.
import { quote } from "../../base/errors.js";
import { groupBy } from "../../base/lists.js";
import { shorten } from "../../base/text.js";
import { concerns, type Incident, MOST_EXAMPLES, type Topic } from "../../policy/alerts.js";
import type { ScheduleState } from "../../policy/state.js";
import type { ValueOf } from "../../redis/script-arguments.js";
import type { RunEnd, RunHead } from "../../workflow/records.js";
import type { SetAside } from "../reports.js";

/** What ../commit/include/alert-writes.lua takes. With `unlessAside`, nothing is added if that item is listed already. */
export const TALLY_FIELDS = {
  topic: "text",
  unlessAside: "text?",
  count: "number",
  from: "number",
  examples: ["text"],
} as const;

const LONGEST_REASON = 300;

export interface CommitIncident extends Incident {
  /** The position of the commit's item that it belongs to. */
  readonly item: number;
  /** The id under which it is set aside, if it is. */
  readonly asideId?: string | undefined;
}

export function incidentOfRun(
  item: number,
  runId: string,
  { code, startedAt: at }: RunHead,
  end: RunEnd,
): CommitIncident | undefined {
  const { state, error = "" } = end;
  if (state === "FAILURE") return { item, kind: "failure", code, runId, at, reason: error };
  const [, reason] = (state === "SKIPPED" && /^missed: (.*)/.exec(error)) || [];
  return reason === undefined ? undefined : { item, kind: "missed", code, runId, at, reason };
}

export function incidentOfPause(item: number, code: string, { paused }: ScheduleState, at: number): CommitIncident {
  return { item, kind: "paused", code, reason: paused?.note ?? "", at };
}

/** Undefined for the kinds of entry that hold no work up. */
export function incidentOfSetAside(
  item: number,
  { kind, name, reason }: Omit<SetAside, "at">,
  code: string | undefined,
  at: number,
): CommitIncident | undefined {
  if (kind === "retention" || kind === "alert") return undefined;
  const subject = kind === "queue" || kind === "workers" ? `the queue ${quote(name)}: ` : "";
  return { item, kind: "stuck", asideId: `${kind}:${name}`, code, reason: subject + reason, at };
}

export function talliesOf(
  topics: readonly Topic[],
  incidents: readonly CommitIncident[],
): ValueOf<typeof TALLY_FIELDS>[] {
  if (incidents.length === 0) return [];
  return topics.flatMap((topic) => {
    const own = incidents.filter((incident) => concerns(topic, incident));
    return [...groupBy(own, ({ asideId }) => asideId)].map(([unlessAside, some]) => ({
      topic: topic.name,
      unlessAside,
      count: unlessAside ? 1 : some.length,
      from: some.reduce((earliest, { at }) => Math.min(earliest, at), Number.POSITIVE_INFINITY),
      examples: some
        .slice(0, unlessAside ? 1 : MOST_EXAMPLES)
        .map(({ code, runId, reason }) => JSON.stringify({ code, runId, reason: shorten(reason, LONGEST_REASON) })),
    }));
  });
}
