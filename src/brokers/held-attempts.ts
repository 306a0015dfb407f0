// On a protocol that has only Node workers there are no states to read, but the broker knows what each worker holds.
import { groupBy } from "../base/lists.js";
import { type Attempt, tokenOf } from "./broker.js";
import type { Brokers } from "./brokers.js";
import { queueIdOf } from "./index.js";

export function isForNodeWorkersOnly({ step }: Pick<Attempt, "step">): boolean {
  return step.protocol.habits.hasOnlyNodeWorkers === true;
}

/** Those of the attempts that are on such a protocol and in a worker's hands. */
export async function findHeld<One extends Attempt>(brokers: Brokers, attempts: readonly One[]): Promise<Set<One>> {
  const held = new Set<One>();
  for (const onQueue of groupBy(attempts.filter(isForNodeWorkersOnly), ({ step }) => queueIdOf(step.route)).values()) {
    const [{ step }, byToken] = [onQueue[0] as One, groupBy(onQueue, tokenOf)];
    for await (const { tokens } of brokers.find(step.route)?.nodeWorkers?.holdings(step.route) ?? [])
      for (const token of tokens) for (const attempt of byToken.get(token) ?? []) held.add(attempt);
  }
  return held;
}
