// The loop that looks in the result backend for Celery steps that have ended without a receipt. A worker sends none
// for a task that raises Ignore, whose name it does not know, or that somebody else has revoked. It only reads, unless
// it finds one.
import { sleep } from "../../base/async.js";
import { groupBy } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import { readTaskId } from "../../protocols/tokens.js";
import { readOpenSteps } from "../../store/agenda.js";
import { routedStep } from "../../workflow/plan.js";
import type { Conductor } from "../leader/leader.js";
import type { Receipts } from "./receipts.js";
import { outcomeIn } from "./recorded-outcome.js";

const SILENCE = 1000;
const PAUSE_BETWEEN_PAGES = 200;

async function auditPage(conductor: Conductor, receipts: Receipts, taskIds: readonly string[]): Promise<void> {
  const { store } = conductor;
  const byRun = groupBy(
    taskIds.flatMap((id) => readTaskId(id) ?? []),
    ({ runId }) => runId,
  );
  const silent = await conductor.inspect([...byRun.keys()], ({ id: runId, plan, records }) =>
    (byRun.get(runId) ?? []).flatMap(({ step: index }) => {
      const [step, record] = [plan.steps[index], records.get(index)];
      const isSilent = record?.phase === "sent" && conductor.shard.clock.now - (record.sentAt ?? 0) >= SILENCE;
      return isSilent && step?.protocol.family === "celery" ? [{ runId, step: routedStep(step), record }] : [];
    }),
  );
  const ended = [...(await store.backends.read(silent))].flatMap(([item, state]) => {
    const outcome = state && !state.isCut && outcomeIn(state, item.step, item.record);
    return outcome ? [{ ...item, outcome }] : [];
  });
  if (ended.length === 0) return;
  // A receipt follows its state closely, if there is one, and may say more.
  await sleep(PAUSE_BETWEEN_PAGES, conductor.signal);
  const unreachable = await receipts.drain();
  const verdicts = groupBy(
    ended.filter(({ step }) => !unreachable.has(step.route.remote)),
    ({ runId }) => runId,
  );
  await conductor.advance([...verdicts.keys()], {
    act(run, batch) {
      for (const { step, record, outcome } of verdicts.get(run.id) ?? [])
        run.settle(step.index, record.attempt, outcome, batch);
    },
  });
}

export function audit(conductor: Conductor, receipts: Receipts): Promise<void> {
  const { signal, log } = conductor;
  let cursor = "0";
  return loop("looking up silent steps", signal, log, async () => {
    await sleep(cursor === "0" ? SILENCE : PAUSE_BETWEEN_PAGES, signal);
    if (signal.aborted || !receipts.hasCelery) return;
    const page = await readOpenSteps(conductor.shard, cursor);
    await auditPage(conductor, receipts, page.taskIds);
    cursor = page.cursor;
  });
}
