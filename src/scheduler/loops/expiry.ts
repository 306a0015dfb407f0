// Decides what becomes of attempts that have been handed over with an expiry, and that no worker is known to have taken.
// Such an attempt's timer first runs out after its `timeout`, and that timeout begins only once a worker is seen to have it.
import { groupBy } from "../../base/lists.js";
import { type Attempt, mayRun } from "../../brokers/broker.js";
import { queueIdOf } from "../../brokers/index.js";
import { SECOND } from "../../calendar/duration.js";
import { EXPIRED } from "../../protocols/delivery.js";
import type { Outcome } from "../../protocols/protocol.js";
import type { BackendState } from "../../protocols/states.js";
import type { Postponement } from "../../workflow/run.js";
import type { Leader } from "../leader/leader.js";
import type { MayLack } from "./receipts.js";
import { hasExpired } from "./recorded-outcome.js";

/** An outcome, or how much longer the attempt is given. */
export type Decision = Attempt & ({ readonly outcome: Outcome } | (Postponement & { readonly extension: number }));

export interface Expiring extends Attempt {
  readonly sentAt: number;
  readonly expiresAt: number;
}

export function hasBegun(state: BackendState | undefined): boolean {
  return state !== undefined && state.state !== "PENDING" && state.state !== "CANCELED";
}

function takenBy({ lostAfter }: Leader, attempt: Attempt, taken: "surely" | "perhaps"): Decision {
  return { ...attempt, extension: attempt.step.task.timeout ?? lostAfter, taken };
}

/** The longer an attempt has waited, the less often it is looked at, so that a long queue costs little. */
function lookAgain(attempt: Expiring, now: number): Decision {
  const pause = Math.max(attempt.step.task.timeout ?? Number.POSITIVE_INFINITY, SECOND / 4, (now - attempt.sentAt) / 4);
  return { ...attempt, extension: Math.ceil(Math.min(pause, attempt.expiresAt - now)) };
}

/** For expired attempts of one queue, whose messages could not be taken back. A worker may have only fetched them ahead. */
async function decideUntaken(leader: Leader, attempts: readonly Expiring[]): Promise<Decision[]> {
  const { brokers } = leader.store;
  const { route } = (attempts[0] as Attempt).step;
  const broker = brokers.find(route);
  const unattendedFor = (await broker?.queues?.unattendedFor?.(route).catch(() => 0)) ?? 0;
  return attempts.map((attempt) =>
    unattendedFor > leader.shard.clock.now - attempt.sentAt
      ? { ...attempt, outcome: EXPIRED }
      : takenBy(leader, attempt, "perhaps"),
  );
}

/**
 * `isHeld` must come from a look at the Node workers that was taken after `now`, and before the receipts were read.
 */
export async function decideExpiries(
  leader: Leader,
  attempts: readonly Expiring[],
  { now, isHeld, mayLack }: { now: number; isHeld(attempt: Attempt): boolean; mayLack: MayLack },
): Promise<Decision[]> {
  if (attempts.length === 0) return [];
  const { store, shard } = leader;
  const states = await store.backends.read(attempts);
  const byCase = groupBy(attempts, (attempt) => {
    if (hasExpired(states.get(attempt), attempt.step)) return "dropped";
    if (isHeld(attempt) || hasBegun(states.get(attempt)))
      return attempt.expiresAt > now ? "taken" : "taken, and expired";
    return attempt.expiresAt > now ? "waiting" : "expired";
  });
  const decisions: Decision[] = [
    ...(byCase.get("dropped") ?? []).map((attempt) => ({ ...attempt, outcome: EXPIRED })),
    ...(byCase.get("taken") ?? []).map((attempt) => takenBy(leader, attempt, "surely")),
    ...(byCase.get("waiting") ?? []).map((attempt) => lookAgain(attempt, now)),
  ];
  const running = new Set<Attempt>(byCase.get("taken, and expired"));
  const places = [
    ...(await store.withdrawer.unmark([...running])),
    ...(await store.withdrawer.takeBackExpired(shard, byCase.get("expired") ?? [])),
  ];
  const untaken: Expiring[] = [];
  for (const [attempt, place] of places) {
    const { route } = attempt.step;
    // A broker that is missing from the settings will not come back, so its attempts are left to their timeouts.
    const mustWait = store.brokers.find(route) && (place === "out of reach" || mayLack(route.remote));
    if (!mayRun(place)) decisions.push({ ...attempt, outcome: EXPIRED });
    else if (mustWait) decisions.push({ ...attempt, extension: SECOND });
    else if (running.has(attempt)) decisions.push(takenBy(leader, attempt, "surely"));
    else untaken.push(attempt as Expiring);
  }
  const queues = [...groupBy(untaken, ({ step }) => queueIdOf(step.route)).values()];
  return [decisions, ...(await Promise.all(queues.map((some) => decideUntaken(leader, some))))].flat();
}
