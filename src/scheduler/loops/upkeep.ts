// The loop that finishes an upgrade of the stored format, and from then on removes what has expired.
import { sleep } from "../../base/async.js";
import { loop } from "../../base/loop.js";
import { isoText } from "../../calendar/instant.js";
import { MOST_FAILURES, type RetentionNow } from "../../policy/retention.js";
import { continueUpgrade } from "../../store/format-1/upgrade.js";
import { removeExpired } from "../../store/run-index/expiry.js";
import type { Leader } from "../leader/leader.js";

const LONGEST_REST = 1000;

/** Tells the operator while failed runs are missing that `failuresExpireIn` alone would have kept. */
async function reportBound({ notices, log }: Leader, retention: RetentionNow): Promise<void> {
  const { now, results, failures, failuresSince } = retention;
  const areAnyMissing = failuresSince > 0 && failures > results && now < failuresSince + failures;
  if (!areAnyMissing) return notices.lift("retention", "failures");
  const reason = `more than ${MOST_FAILURES} runs have failed, so those that started before ${isoText(failuresSince)} are kept only for results_expire_in`;
  if (!notices.namesOf("retention").includes("failures")) log.warn({}, reason);
  return notices.raise("retention", "failures", reason);
}

export function keepUp(leader: Leader): Promise<void> {
  const { shard, signal, log } = leader;
  let isUpgrading = false;
  return loop("removing what has expired", signal, log, async () => {
    const wasUpgrading = isUpgrading;
    isUpgrading = await continueUpgrade(shard);
    if (isUpgrading !== wasUpgrading)
      log.info({ shard: shard.index }, isUpgrading ? "upgrading the stored format" : "the stored format is up to date");
    if (isUpgrading) return;
    const { retention, hasMore } = await removeExpired(shard, signal);
    if (hasMore) return;
    await reportBound(leader, retention);
    await sleep(Math.min(LONGEST_REST, Math.max(50, retention.results / 4)), signal);
  });
}
