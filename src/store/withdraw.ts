// Takes messages back off their queues.
import { chunks, groupBy } from "../base/lists.js";
import { DAY, MINUTE } from "../calendar/duration.js";
import { ENDS } from "../protocols/protocol.js";
import { taskIdOf } from "../protocols/tokens.js";
import type { Step } from "../workflow/plan.js";
import { type Connection, repliesOf } from "./connection.js";
import { type QueueKeys, queueKeys } from "./keys.js";
import { Script } from "./script.js";

const VOID = new Script<null>("void");
const WITHDRAW = new Script<[nextOffset: number, removals: number, taken: string[]]>("withdraw");

const STRETCH = 500;
/** While a worker may hold a message, its mark stops it from being put back on the queue. */
const MARK_LIFETIME = 7 * DAY;
const SPENT_MARK_LIFETIME = 10 * MINUTE;

/** An attempt that has been handed over. */
export interface Sent {
  readonly runId: string;
  readonly step: Step;
  readonly attempt: number;
}

/** Walks a list in stretches until all of `attempts` have been taken, or it has seen every message. */
async function sweep(connection: Connection, keys: QueueKeys, list: string, attempts: readonly Sent[]): Promise<void> {
  const wanted = new Set(attempts.map(({ runId, step }) => taskIdOf(runId, step.index)));
  const { oldest, newest } = ENDS[(attempts[0] as Sent).step.protocol.family];
  const sweepStretch = async (
    end: string,
    offset: number,
    removals: number | "",
  ): Promise<[number, number, number]> => {
    const [next, count, taken] = await connection.repeatable((redis) =>
      WITHDRAW.run(redis, [keys.base, list], [end, offset, STRETCH, removals]),
    );
    for (const id of taken) wanted.delete(id);
    return [wanted.size === 0 ? -1 : next, count, taken.length];
  };
  // First the messages that workers are about to reach.
  for (;;) {
    const [next, , taken] = await sweepStretch(oldest, 0, "");
    if (next < 0) return;
    if (taken === 0) break;
  }
  // Then from the other end, where workers do not shift the offsets: pushes can only make a message be seen twice.
  let removals: number | "" = "";
  for (let offset = 0; offset >= 0; ) [offset, removals] = await sweepStretch(newest, offset, removals);
}

async function withdrawFromQueue(
  connection: Connection,
  keys: QueueKeys,
  attempts: Sent[],
  scope: "runs" | "attempts",
): Promise<Sent[]> {
  const byRun = groupBy(attempts, ({ runId }) => runId);
  const marks =
    scope === "runs"
      ? [...byRun.keys()].map((runId) => [runId, "*", 1])
      : attempts.map(({ runId, step, attempt }) => [runId, `void:${step.index}`, attempt]);
  for (const part of chunks(marks, 500)) {
    await connection.repeatable((redis) => VOID.run(redis, [keys.base], [MARK_LIFETIME, ...part.flat()]));
  }
  for (const [list, onList] of groupBy(attempts, ({ step }) => step.protocol.listOf(step.route, step.task))) {
    await sweep(connection, keys, list, onList);
  }
  // The marks, not the sweeps' replies, say what was taken: a reply can be lost, and two callers can share the work.
  const taken = new Set<Sent>();
  for (const part of chunks(attempts, 1000)) {
    const replies = await connection.repeatable((redis) =>
      repliesOf(redis.pipeline(part.map(({ runId, step }) => ["hget", keys.withdrawn(runId), `took:${step.index}`]))),
    );
    for (const [index, sent] of part.entries()) if (Number(replies[index]) === sent.attempt) taken.add(sent);
  }
  const spent =
    scope === "runs" ? [...byRun].filter(([, all]) => all.every((sent) => taken.has(sent) && sent.attempt === 1)) : [];
  await connection.repeatable((redis) =>
    repliesOf(redis.pipeline(spent.map(([runId]) => ["pexpire", keys.withdrawn(runId), SPENT_MARK_LIFETIME]))),
  );
  return [...taken];
}

/** Calls off these attempts, or the whole of their runs. Returns those whose messages were still on a queue. */
export async function withdraw(
  connection: Connection,
  attempts: readonly Sent[],
  scope: "runs" | "attempts",
): Promise<Set<Sent>> {
  const taken = new Set<Sent>();
  for (const [queue, onQueue] of groupBy(attempts, ({ step }) => step.protocol.listOf(step.route, {}))) {
    for (const sent of await withdrawFromQueue(connection, queueKeys(queue), onQueue, scope)) taken.add(sent);
  }
  return taken;
}
