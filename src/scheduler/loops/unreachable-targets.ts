// The loop that tells the operator of targets whose Redis cannot be reached while steps are open on them.
import { sleep } from "../../base/async.js";
import { quote } from "../../base/errors.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { readTaskId } from "../../protocols/tokens.js";
import { readOpenSteps } from "../../store/agenda.js";
import type { Conductor } from "../leader/leader.js";
import type { Receipts } from "./receipts.js";

const PAUSE = { betweenWalks: 1000, betweenPages: 200 };

/** Undefined if the target can be reached. */
function troubleWith({ store }: Conductor, remote: string): string | undefined {
  const connection = store.findConnectionOf({ remote });
  const start = `the target ${quote(remote)} cannot be reached`;
  if (!connection)
    return `${start}: the leader's settings give it no broker of its own, so its steps fail at their deadlines; give it its broker again, or cancel or register again what uses it`;
  return connection.isDown ? `${start}: Redis at ${connection.address.label} is down; its steps wait` : undefined;
}

/** For a target that has an open step. */
export async function reportTarget(conductor: Conductor, remote: string): Promise<void> {
  const reason = troubleWith(conductor, remote);
  if (reason) await conductor.notices.raise("target", remote, reason);
}

/** The targets with a Redis of their own on which any of these steps lie. */
async function remotesAmong(conductor: Conductor, taskIds: readonly string[]): Promise<Set<string>> {
  const byRun = groupBy(
    taskIds.flatMap((id) => readTaskId(id) ?? []),
    ({ runId }) => runId,
  );
  return new Set(
    await conductor.inspect([...byRun.keys()], ({ id, plan }) =>
      (byRun.get(id) ?? []).flatMap(({ step }) => plan.steps[step]?.route.remote ?? []),
    ),
  );
}

export function watchTargets(conductor: Conductor, receipts: Receipts): Promise<void> {
  const { notices, shard, signal, log } = conductor;
  let cursor = "0";
  return loop("watching the targets", signal, log, async () => {
    await sleep(cursor === "0" ? PAUSE.betweenWalks : PAUSE.betweenPages, signal);
    if (signal.aborted) return;
    const listed = notices.namesOf("target");
    for (const remote of listed) if (!troubleWith(conductor, remote)) await notices.lift("target", remote);
    // A target that was once used and has been retired is no trouble, so the open steps have to show that it matters.
    if (!receipts.remotes.some((remote) => !listed.includes(remote) && troubleWith(conductor, remote))) return;
    const page = await readOpenSteps(shard, cursor);
    for (const remote of await remotesAmong(conductor, page.taskIds)) await reportTarget(conductor, remote);
    cursor = page.cursor;
  });
}
