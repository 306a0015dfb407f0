// Takes messages back off their queues.

import { SharedTurns } from "../base/async.js";
import { chunks, groupBy } from "../base/lists.js";
import { MINUTE } from "../calendar/duration.js";
import { ENDS, type Family, type Route } from "../protocols/protocol.js";
import { taskIdOf, tokenText } from "../protocols/tokens.js";
import type { Step } from "../workflow/plan.js";
import { type Connection, unlessForbidden } from "./connection.js";
import { type GoKeys, type QueueKeys, queueKeys } from "./keys.js";
import { markWithdrawn } from "./marks.js";
import { purge } from "./outbox.js";
import { unpark } from "./parked.js";
import { type Argument, Script } from "./script.js";
import type { Shard } from "./shard.js";

const WITHDRAW = new Script<[nextOffset: number, removals: number, taken: string[]]>("withdraw");

const STRETCH = 500;
const SPENT_MARK_LIFETIME = 10 * MINUTE;

/**
 * With a backlog, a walk for each cancel would keep Redis from answering anybody, and the repeats of the cancels that
 * then time out would keep it so.
 */
const walks = new SharedTurns<readonly string[], ReadonlySet<string>>();

/** An attempt that has been handed over. */
export interface Sent {
  readonly runId: string;
  readonly step: Step;
  readonly attempt: number;
}

interface Walk {
  readonly list: string;
  readonly family: Family;
  readonly part: "front" | "all";
}

/**
 * Walks a list in stretches: its front for as long as that yields any, or all of it.
 * Resolves to those of `wanted` that may lie in what it has not seen.
 */
async function walk(
  connection: Connection,
  keys: QueueKeys,
  { list, family, part }: Walk,
  wanted: Set<string>,
): Promise<ReadonlySet<string>> {
  // Workers do not shift the offsets from the newest end: pushes can only make a message be seen twice.
  const end = part === "front" ? ENDS[family].oldest : ENDS[family].newest;
  for (let [offset, removals]: [number, number | ""] = [0, ""]; ; ) {
    const args: Argument[] = [end, offset, STRETCH, removals];
    const [next, count, taken] = await connection.durably(list, (redis) =>
      WITHDRAW.run(redis, [keys.base, list], args),
    );
    for (const id of taken) wanted.delete(id);
    if (next < 0 || wanted.size === 0) return new Set();
    if (part === "all") [offset, removals] = [next, count];
    else if (taken.length === 0) return wanted;
  }
}

/** The front comes first and takes its own turns, since workers are about to reach it. */
async function sweep(connection: Connection, keys: QueueKeys, list: string, attempts: readonly Sent[]): Promise<void> {
  const { family } = (attempts[0] as Sent).step.protocol;
  let wanted = attempts.map(({ runId, step }) => taskIdOf(runId, step.index));
  for (const part of ["front", "all"] as const) {
    const left = await walks.join(connection, `${part} ${list}`, wanted, (all) =>
      walk(connection, keys, { list, family, part }, new Set(all.flat())),
    );
    wanted = wanted.filter((id) => left.has(id));
    if (wanted.length === 0) return;
  }
}

type Scope = "runs" | "attempts";

/** The marks, not the sweeps' replies, say what was taken: a reply can be lost, and two callers can share the work. */
async function sweepQueue(connection: Connection, keys: QueueKeys, attempts: readonly Sent[]): Promise<Sent[]> {
  for (const [list, onList] of groupBy(attempts, ({ step }) => step.protocol.listOf(step.route, step.task))) {
    await sweep(connection, keys, list, onList);
  }
  const missing: Sent[] = [];
  for (const part of chunks(attempts, 1000)) {
    const replies = await connection.repeatable((redis) =>
      Promise.all(part.map(({ runId, step }) => redis.hget(keys.withdrawn(runId), `took:${step.index}`))),
    );
    missing.push(...part.filter(({ attempt }, index) => Number(replies[index]) !== attempt));
  }
  return missing;
}

export class Withdrawer {
  constructor(
    private readonly reach: (route: Route) => Connection,
    private readonly goKeys: GoKeys,
  ) {}

  /** Calls off these attempts, or the whole of their runs. Returns those whose messages no worker had. */
  async withdraw(shard: Shard, attempts: readonly Sent[], scope: Scope): Promise<Set<Sent>> {
    const taken = new Set(attempts);
    const queues = groupBy(attempts, ({ step }) =>
      JSON.stringify([step.route.remote, step.protocol.listOf(step.route, {})]),
    );
    // All queues are tried, so that one whose server is down does not leave the others' messages to run.
    for (const result of await Promise.allSettled(
      [...queues.values()].map((onQueue) => this.#withdrawFrom(shard, onQueue, scope)),
    )) {
      if (result.status === "rejected") throw result.reason;
      for (const held of result.value) taken.delete(held);
    }
    return taken;
  }

  /** Returns the attempts that were not found. */
  async #withdrawFrom(shard: Shard, attempts: readonly Sent[], scope: Scope): Promise<Sent[]> {
    const { protocol, route } = (attempts[0] as Sent).step;
    const [connection, keys] = [this.reach(route), queueKeys(protocol.listOf(route, {}))];
    const byRun = groupBy(attempts, ({ runId }) => runId);
    await markWithdrawn(
      connection,
      keys,
      scope === "runs"
        ? [...byRun.keys()].map((runId) => [runId, "*", 1])
        : attempts.map(({ runId, step, attempt }) => [runId, `void:${step.index}`, attempt]),
    );
    // What is still in an outbox is dropped, and counted, as it meets the marks on its way to the queue.
    const lists =
      route.remote !== undefined || connection.address.isCluster
        ? attempts.map(({ step }) => protocol.listOf(step.route, step.task))
        : [];
    for (const list of new Set(lists)) await purge(shard, { route, list }, this.reach);
    const held = await this.#unpark(connection, keys, await sweepQueue(connection, keys, attempts));
    if (scope === "attempts") return held;
    for (const { runId } of [...held, ...attempts.filter(({ attempt }) => attempt > 1)]) byRun.delete(runId);
    await connection.repeatable((redis) =>
      Promise.all([...byRun.keys()].map((runId) => redis.pexpire(keys.withdrawn(runId), SPENT_MARK_LIFETIME))),
    );
    // Not after a timeout: a revoked id stays revoked, and the next attempt has the same one.
    for (const part of chunks(held, 1000)) {
      const revocation = protocol.revocation?.(
        route,
        connection.address.db,
        part.map(({ runId, step }) => taskIdOf(runId, step.index)),
      );
      if (revocation) await connection.repeatable((redis) => redis.publish(...revocation)).catch(unlessForbidden);
    }
    return held;
  }

  /** A Go worker parks a message whose task asks to be retried later. */
  async #unpark(connection: Connection, keys: QueueKeys, attempts: Sent[]): Promise<Sent[]> {
    if (attempts[0]?.step.protocol.family !== "go") return attempts;
    const byToken = new Map(attempts.map((sent) => [tokenText({ ...sent, step: sent.step.index }), sent]));
    const { messages } = await unpark(connection, this.goKeys, [], [...byToken.keys()]);
    const found = messages.map(({ handle }) => byToken.get(handle) as Sent);
    await markWithdrawn(
      connection,
      keys,
      found.map(({ runId, step, attempt }) => [runId, `took:${step.index}`, attempt]),
    );
    for (const { handle } of messages) byToken.delete(handle);
    // A poller may have moved one back to the queue while the set was being read.
    return sweepQueue(connection, keys, [...byToken.values()]);
  }
}
