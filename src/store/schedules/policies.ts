// Reads schedules without their workflows, for decisions about runs that have ended.
import { readScore } from "../../redis/reading/scores.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import readPoliciesLua from "./read-policies.lua.js";
import { decodeRecord, type ScheduleRecord } from "./records.js";

const READ = shardScript(readPoliciesLua, { codes: ["text"] }).returning<
  [lines?: string, due?: string | null, failures?: string][]
>();

export interface SchedulePolicies {
  /** Its `body` is empty. */
  readonly record: ScheduleRecord;
  readonly due: number;
  /** How many of its runs in a row have failed. Only `pauseAfterFailures` makes Carillon count them. */
  readonly failures: number;
}

/** Leaves out the codes that are not scheduled, are damaged or have been set aside. */
export async function readPolicies(shard: Shard, codes: readonly string[]): Promise<Map<string, SchedulePolicies>> {
  const found = new Map<string, SchedulePolicies>();
  for (let done = 0; done < codes.length; ) {
    for (const [lines = "", score, failures] of await shard.run(READ, { codes: codes.slice(done, done + 500) })) {
      const [code, due] = [codes[done++] as string, readScore(score)];
      try {
        if (due !== undefined)
          found.set(code, { record: decodeRecord(code, lines), due, failures: Number(failures) || 0 });
      } catch {
        // The leader sets a damaged schedule aside when it falls due.
      }
    }
  }
  return found;
}
