// A large run is spread over a hash of its own, with a field for each step, so that a change writes only what changed.
import { parseJson, stringifyJson } from "../../base/json.js";
import type { Argument } from "../../redis/script-call.js";
import { hasExtras, type RunEnd, type StepRecord } from "../../workflow/records.js";
import type { Run } from "../../workflow/run.js";

/** The steps that one commit sends mostly have equal records, so the latest text is reused. */
let latestSent: { record: StepRecord; text: string } | undefined;

function encodeStep(record: StepRecord): string {
  const { phase, attempt, sentAt, wakeAt } = record;
  if (phase !== "sent" || record.asked || record.past || hasExtras(record)) return stringifyJson(record);
  const before = latestSent?.record;
  if (!latestSent || attempt !== before?.attempt || sentAt !== before.sentAt || wakeAt !== before.wakeAt)
    latestSent = { record, text: JSON.stringify(record) };
  return latestSent.text;
}

export function decodeStep(text: string): StepRecord {
  return parseJson(text) as unknown as StepRecord;
}

/** The fields and values that bring the hash up to date. `revision` is 0 for a new run, whose workflow is left out. */
export function spreadFields(run: Run, end: RunEnd | undefined, revision: number): Argument[] {
  const fields: Argument[] = ["revision", revision + 1];
  if (!run.isSpread) fields.push("code", run.head.code, "head", JSON.stringify(run.head));
  if (!run.isSpread && revision > 0) fields.push("body", run.plan.body);
  for (const index of run.isSpread ? run.changed : run.records.keys())
    fields.push(index, encodeStep(run.records.get(index) as StepRecord));
  if (end) fields.push("end", JSON.stringify(end));
  return fields;
}
