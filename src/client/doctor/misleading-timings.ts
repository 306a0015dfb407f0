// Finds the stored schedules whose spec or zone would be refused if it were registered now.
import { groupBy } from "../../base/lists.js";
import type { Check } from "../../brokers/broker.js";
import { refusalsOf } from "../../calendar/read-timing.js";
import type { Timing } from "../../calendar/timing.js";
import { walkCodes } from "../../store/schedules/code-index.js";
import { readPolicies } from "../../store/schedules/policies.js";
import type { Store } from "../../store/store.js";

const MOST_LISTED = 1000;

function causesOf(timing: Timing, code: string): string[] {
  try {
    return refusalsOf(timing, code).map(({ field, message }) => `${field}: ${message}`);
  } catch {
    // The leader sets a damaged schedule aside, and that is reported as such.
    return [];
  }
}

/** It reads every schedule's timing, a bounded stretch at a time. Schedules with the same cause share a line. */
export async function checkTimings(store: Store): Promise<Check[]> {
  const found: { code: string; cause: string }[] = [];
  let unlisted = 0;
  for await (const { codes } of walkCodes(store.shards, { prefix: "", among: "scheduled", wanted: 1000 })) {
    for (const [shard, some] of groupBy(codes, (code) => store.shardOf(code))) {
      for (const [code, { record }] of await readPolicies(shard, some)) {
        const causes = causesOf(record.timing, code);
        if (found.length < MOST_LISTED) found.push(...causes.map((cause) => ({ code, cause })));
        else if (causes.length > 0) unlisted++;
      }
    }
  }
  const checks = [...groupBy(found, ({ cause }) => cause)].map(([cause, some]): Check => {
    const codes = some.map(({ code }) => JSON.stringify(code)).join(", ");
    return ["warning", `${codes}: still firing as registered, but would now be refused: ${cause}`];
  });
  return unlisted > 0
    ? [...checks, ["warning", `${unlisted} more would now be refused; mend these to see them`]]
    : checks;
}
