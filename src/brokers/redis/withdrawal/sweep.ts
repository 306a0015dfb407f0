// Removes the messages that have been marked as called off from one list.

import { SharedTurns } from "../../../base/async.js";
import { ENDS, type Family } from "../../../protocols/protocol.js";
import { tokenText } from "../../../protocols/tokens.js";
import type { Connection } from "../../../redis/connection.js";
import type { QueueKeys } from "../../../store/keys.js";
import { type Argument, Script } from "../../../store/script.js";
import type { RoutedStep } from "../../../workflow/plan.js";

const WITHDRAW = new Script<[nextOffset: number, removals: number, taken: string[]]>("withdraw");

const STRETCH = 500;
/** A worker pushes a message back within a round trip of its own, so a longer wait would find nothing more. */
const CATCH_SECONDS = 0.05;
const CATCHING_TIME = 300;

const catches = new SharedTurns<readonly string[], void>();

/**
 * With a backlog, a walk for each cancel would keep Redis from answering anybody, and the repeats of the cancels that
 * then time out would keep it so.
 */
const walks = new SharedTurns<readonly string[], ReadonlySet<string>>();

/** An attempt that has been handed over. */
export interface Sent {
  readonly runId: string;
  readonly step: RoutedStep;
  readonly attempt: number;
}

export function tokenOf({ runId, step, attempt }: Sent): string {
  return tokenText({ runId, step: step.index, attempt });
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
    for (const token of taken) wanted.delete(token);
    if (next < 0 || wanted.size === 0) return new Set();
    if (part === "all") [offset, removals] = [next, count];
    else if (taken.length === 0) return wanted;
  }
}

/** The front comes first and takes its own turns, since workers are about to reach it. */
export async function sweep(
  connection: Connection,
  keys: QueueKeys,
  list: string,
  attempts: readonly Sent[],
  parts: readonly Walk["part"][] = ["front", "all"],
): Promise<void> {
  const { family } = (attempts[0] as Sent).step.protocol;
  let wanted = attempts.map(tokenOf);
  for (const part of parts) {
    const left = await walks.join(connection, `${part} ${list}`, wanted, (all) =>
      walk(connection, keys, { list, family, part }, new Set(all.flat())),
    );
    wanted = wanted.filter((token) => left.has(token));
    if (wanted.length === 0) return;
  }
}

async function catchAll(parent: Connection, keys: QueueKeys, list: string, wanted: Set<string>): Promise<void> {
  const connection = parent.twin();
  const deadline = performance.now() + CATCHING_TIME;
  try {
    // A Cluster refuses a second command while the first is still connecting to its node.
    if (connection.address.isCluster) await connection.once((redis) => redis.llen(list));
    let message: string | null;
    do {
      // Redis runs the script as soon as the wait ends, and before it serves any worker. Whatever else was caught is
      // then back at the front of the list.
      const [caught, [, , taken]] = await connection.once((redis) =>
        Promise.all([
          redis.blmove(list, keys.caught, "LEFT", "RIGHT", CATCH_SECONDS),
          WITHDRAW.run(redis, [keys.base, list], ["LEFT", 0, STRETCH, ""]),
        ]),
      );
      message = caught;
      for (const token of taken) wanted.delete(token);
    } while (message !== null && wanted.size > 0 && performance.now() < deadline);
  } finally {
    connection.close();
  }
}

/**
 * A Go worker pushes back a task whose name it does not know, and Redis gives that straight to a waiting worker, so no
 * sweep ever sees it. This waits in line with the workers for a moment, and removes what it is given if that is marked.
 */
export function catchCircling(
  connection: Connection,
  keys: QueueKeys,
  list: string,
  attempts: readonly Sent[],
): Promise<void> {
  return catches.join(connection, list, attempts.map(tokenOf), (all) =>
    catchAll(connection, keys, list, new Set(all.flat())),
  );
}
