// The loop that tells the operator of targets whose broker cannot be reached while steps are open on them.
import { sleep } from "../../base/async.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { readTaskId } from "../../protocols/tokens.js";
import { readOpenSteps } from "../../store/runs/timers.js";
import { targetText } from "../../workflow/definition.js";
import type { Leader } from "../leader/leader.js";
import type { Receipts } from "./receipts.js";

const PAUSE = { betweenWalks: 1000, betweenPages: 200 };

/** Undefined if the target can be reached. */
function troubleWith({ store }: Leader, remote: string): string | undefined {
  const broker = store.brokers.find({ remote });
  const start = `${targetText(remote)} cannot be reached`;
  if (!broker)
    return `${start}: the leader's settings give it no broker of its own, so its steps fail at their deadlines; give it its broker again, or cancel or register again what uses it`;
  return broker.isDown ? `${start}: ${broker.label} is down; its steps wait` : undefined;
}

function noteIfDown({ store, shard, lastSeenDown }: Leader, remote: string): void {
  if (store.brokers.find({ remote })?.isDown) lastSeenDown.set(remote, shard.clock.now);
}

/** Lists the target in `status` if it cannot be reached. Call it only for a target that has an open step. */
export async function reportTarget(leader: Leader, remote: string): Promise<void> {
  // A silent broker may be back just after it is found to be down, and the loop below would then never see the outage.
  noteIfDown(leader, remote);
  const reason = troubleWith(leader, remote);
  if (reason) await leader.notices.raise("target", remote, reason);
}

/** The targets of these steps that have a broker of their own. */
async function remotesAmong(leader: Leader, taskIds: readonly string[]): Promise<Set<string>> {
  const byRun = groupBy(
    taskIds.flatMap((id) => readTaskId(id) ?? []),
    ({ runId }) => runId,
  );
  return new Set(
    await leader.inspect([...byRun.keys()], ({ id, plan }) =>
      (byRun.get(id) ?? []).flatMap(({ step }) => plan.steps[step]?.route.remote ?? []),
    ),
  );
}

export function watchTargets(leader: Leader, receipts: Receipts): Promise<void> {
  const { notices, shard, signal, log } = leader;
  let cursor = "0";
  return loop("watching the targets", signal, log, async () => {
    await sleep(cursor === "0" ? PAUSE.betweenWalks : PAUSE.betweenPages, signal);
    if (signal.aborted) return;
    for (const remote of receipts.remotes) noteIfDown(leader, remote);
    const listed = notices.namesOf("target");
    for (const remote of listed) if (!troubleWith(leader, remote)) await notices.lift("target", remote);
    // A retired target is unreachable but harmless, so a target is reported only if an open step uses it.
    if (!receipts.remotes.some((remote) => !listed.includes(remote) && troubleWith(leader, remote))) return;
    const page = await readOpenSteps(shard, cursor);
    for (const remote of await remotesAmong(leader, page.taskIds)) await reportTarget(leader, remote);
    cursor = page.cursor;
  });
}
