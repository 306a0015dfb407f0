// The loop that campaigns for leadership, and keeps it while the lease can be renewed.

import { Alarm, sleep } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import type { Leadership, Term } from "../store/leadership.js";
import type { Shard } from "../store/shard.js";
import type { Store } from "../store/store.js";

export interface Candidate {
  readonly name: string;
  readonly store: Store;
  readonly shard: Shard;
  readonly leadership: Leadership;
  readonly lease: number;
  readonly log: Logger;
  /** Does the leader's work until `over` is aborted, and aborts it on finding that the term has ended. */
  lead(term: Term, over: AbortController): Promise<unknown>;
  /** Called after each campaign, won or not. */
  onCampaign(): void;
}

async function keepLease(term: Term, over: AbortController, { lease, log }: Candidate): Promise<void> {
  const expiry = setTimeout(() => over.abort(), lease);
  await loop("renewing the lease", over.signal, log, async () => {
    await sleep(lease / 3, over.signal);
    if (over.signal.aborted) return;
    if (await term.renew()) expiry.refresh();
    else over.abort();
  });
  clearTimeout(expiry);
}

async function serveTerm(term: Term, candidate: Candidate, signal: AbortSignal): Promise<void> {
  const { log, name } = candidate;
  const over = new AbortController();
  const end = (): void => over.abort();
  signal.addEventListener("abort", end);
  if (signal.aborted) end();
  log.info({ scheduler: name, term: term.number }, "leading");
  const work = candidate.lead(term, over);
  candidate.onCampaign();
  await Promise.all([work, keepLease(term, over, candidate)]);
  signal.removeEventListener("abort", end);
  await term.resign();
  if (signal.aborted) log.info({ term: term.number }, "handed leadership on");
  else log.warn({ term: term.number }, "lost leadership; campaigning again");
}

export async function campaign(candidate: Candidate, signal: AbortSignal): Promise<void> {
  const { store, shard, leadership, lease, log, name } = candidate;
  const alarm = new Alarm();
  const stopListening = store.channels.listen(shard.keys.resignedChannel, () => alarm.ring());
  let isStandingBy = false;
  await loop("campaigning", signal, log, async () => {
    const term = await leadership.campaign(name).catch((error: unknown) => {
      candidate.onCampaign();
      throw error;
    });
    if (term) {
      isStandingBy = false;
      return serveTerm(term, candidate, signal);
    }
    if (!isStandingBy) log.info({ scheduler: name }, "standing by: another scheduler holds the lock");
    isStandingBy = true;
    candidate.onCampaign();
    return alarm.sleep(Math.min(250, lease / 4), signal);
  });
  stopListening();
  candidate.onCampaign();
}
