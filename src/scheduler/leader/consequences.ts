// Adds to a commit what its failed runs mean for their schedules. That is written together with the failure, so that no
// occurrence can slip in between.
import { afterFailure } from "../../policy/controls.js";
import { countsLingeringRuns, type Position } from "../../policy/state.js";
import { lingeringEntry } from "../../store/runs/lingering.js";
import { readPolicies, type SchedulePolicies } from "../../store/schedules/policies.js";
import type { Shard } from "../../store/shard.js";
import type { Batch } from "./batch.js";

function pauseFor({ record, due }: SchedulePolicies, inARow: number, now: number): Position | undefined {
  try {
    return afterFailure(inARow)(record, { state: record.state, due }, now);
  } catch {
    // The schedule is damaged. The leader sets it aside when it falls due.
    return undefined;
  }
}

export async function addConsequences(
  shard: Shard,
  { commit, lingering, paused, lostAfter, now }: Batch,
): Promise<void> {
  const { endings } = commit;
  const codes = [...endings.filter(({ state }) => state === "FAILURE"), ...lingering].map(({ code }) => code);
  if (codes.length === 0) return;
  const schedules = await readPolicies(shard, [...new Set(codes)]);
  for (const { code, runId, route } of lingering) {
    const policy = schedules.get(code)?.record.policy;
    if (policy && countsLingeringRuns(policy)) commit.noteLingering(code, lingeringEntry(runId, route), lostAfter);
  }
  const streaks = new Map<string, number>();
  for (const ending of endings) {
    const { code, state, item } = ending;
    const schedule = schedules.get(code);
    if (state === "SUCCESS") streaks.set(code, 0);
    if (state !== "FAILURE" || schedule?.record.policy.pauseAfterFailures === undefined) continue;
    const inARow = (streaks.get(code) ?? schedule.failures) + 1;
    streaks.set(code, inARow);
    ending.streak = "add";
    const position = paused.has(code) ? undefined : pauseFor(schedule, inARow, now);
    if (!position) continue;
    paused.set(code, item);
    commit.pauseWith(item, schedule.record, position);
  }
}
