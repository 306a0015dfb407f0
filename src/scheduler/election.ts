// The loop that campaigns for leadership, and keeps it while the lease can be renewed.
import { Alarm, sleep } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import type { Leadership, Term } from "../store/leadership/leadership.js";
import type { Shard } from "../store/shard.js";
import type { Store } from "../store/store.js";
import type { ShardAssignment } from "./shard-assignment.js";

export interface Candidate {
  readonly name: string;
  readonly store: Store;
  readonly shard: Shard;
  readonly leadership: Leadership;
  readonly assignment: ShardAssignment;
  readonly lease: number;
  readonly log: Logger;
  /** Does the leader's work until `over` is aborted. Aborts `over` itself if it finds that the term has ended. */
  lead(term: Term, over: AbortController): Promise<unknown>;
  /** Called after each campaign, won or not. */
  onCampaign(): void;
}

const POLL = 200;
/** For how many polls a vacant shard is left to the scheduler that it is assigned to, before this one campaigns. */
const POLLS_LEFT_TO_ASSIGNEE = 2;

/** Renews the lease until the term ends. Resolves to true if the shard was given up to its assigned scheduler. */
async function keepLease(
  term: Term,
  over: AbortController,
  { lease, log, assignment, shard }: Candidate,
): Promise<boolean> {
  const expiry = setTimeout(() => over.abort(), lease);
  const began = shard.clock.now;
  let hasYielded = false;
  await loop("renewing the lease", over.signal, log, async () => {
    await sleep(lease / 3, over.signal);
    if (over.signal.aborted) return;
    // A dead scheduler stays listed until its lease ends, so yield only to one that has renewed since this term began.
    hasYielded = (assignment.otherLeaderFor(shard)?.until ?? 0) > began + lease;
    if (!hasYielded && (await term.renew())) expiry.refresh();
    else over.abort();
  });
  clearTimeout(expiry);
  return hasYielded;
}

async function serveTerm(term: Term, candidate: Candidate, signal: AbortSignal): Promise<void> {
  const { log, name } = candidate;
  const over = new AbortController();
  const end = (): void => over.abort();
  signal.addEventListener("abort", end);
  if (signal.aborted) end();
  log.info(
    {
      scheduler: name,
      term: term.number,
      shard: candidate.store.shards.length > 1 ? candidate.shard.index : undefined,
    },
    "leading",
  );
  const work = candidate.lead(term, over);
  candidate.onCampaign();
  const hasYielded = await keepLease(term, over, candidate);
  signal.removeEventListener("abort", end);
  // Commits are fenced, so the next leader need not wait for these loops, one of which may be stuck on a target.
  await term.resign();
  await work;
  if (signal.aborted || hasYielded) log.info({ term: term.number }, "handed leadership on");
  else log.warn({ term: term.number }, "lost leadership; campaigning again");
}

export async function campaign(candidate: Candidate, signal: AbortSignal): Promise<void> {
  const { store, shard, leadership, assignment, lease, log, name } = candidate;
  const alarm = new Alarm();
  const stopListening = store.channels.listen(shard.keys.resignedChannel, () => alarm.ring());
  const presence = shard.keys.presenceChannel(name);
  const subscribed = new Alarm();
  const leave = store.channels.listen(presence, () => subscribed.ring());
  await subscribed.sleep(POLL, signal);
  let isStandingBy = false;
  let vacantPolls = 0;
  let suspect: string | undefined;

  const tryToLead = async (): Promise<Term | undefined> => {
    const dead = await leadership.findDeadLeader();
    // The leader must look dead in two polls in a row, since a live one also vanishes briefly when it resubscribes.
    if (dead !== undefined && dead === suspect) await leadership.breakLock(dead);
    suspect = dead;
    if (assignment.otherLeaderFor(shard)) {
      vacantPolls = (await leadership.isVacant()) || dead !== undefined ? vacantPolls + 1 : 0;
      if (vacantPolls <= POLLS_LEFT_TO_ASSIGNEE) return undefined;
    }
    return leadership.campaign(name, () => store.channels.isSubscribed(presence));
  };

  await loop("campaigning", signal, log, async () => {
    const term = await tryToLead().catch((error: unknown) => {
      candidate.onCampaign();
      throw error;
    });
    if (term) {
      [isStandingBy, vacantPolls] = [false, 0];
      return serveTerm(term, candidate, signal);
    }
    if (!isStandingBy) log.info({ scheduler: name }, "standing by: another scheduler holds the lock");
    isStandingBy = true;
    candidate.onCampaign();
    return alarm.sleep(Math.min(POLL, lease / 4), signal);
  });
  stopListening();
  leave();
  candidate.onCampaign();
}
