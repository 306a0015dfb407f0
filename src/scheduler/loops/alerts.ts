// The loops that send alerts: one for each topic, so that a destination which is down holds up no other. Only the first
// shard's leader runs them, for the incidents of all shards.
import { Alarm, sleep } from "../../base/async.js";
import { messageOf } from "../../base/errors.js";
import { loop } from "../../base/loop.js";
import { MINUTE, SECOND } from "../../calendar/duration.js";
import { nextMessageAt, type Series, seriesWith, type Tally, type Topic } from "../../policy/alerts.js";
import { clear, readSeries, seal } from "../../store/alerts/tallies.js";
import type { Leader } from "../leader/leader.js";

/** In case a wake-up is lost. */
const POLL = 5 * SECOND;
const RETRY_WAIT = { first: SECOND, most: 5 * MINUTE };

export interface Alert {
  /** The same for every attempt. */
  readonly id: string;
  readonly topic: Topic;
  readonly tally: Tally;
  readonly series: Series;
}

export interface Alerting {
  readonly topics: readonly Topic[];
  /** Rejects if the alert is to be tried again. */
  deliver(alert: Alert, signal: AbortSignal): Promise<void>;
}

function noticeOf({ rule, kind }: Topic): string {
  return `alerts[${rule}] on ${kind}`;
}

/** Tries until it succeeds. Resolves to false if the term ends first. */
async function deliverInTheEnd(
  { notices, signal, log }: Leader,
  { deliver }: Alerting,
  alert: Alert,
): Promise<boolean> {
  const name = noticeOf(alert.topic);
  for (let wait = RETRY_WAIT.first; !signal.aborted; wait = Math.min(2 * wait, RETRY_WAIT.most)) {
    try {
      await deliver(alert, signal);
      log.info({ alert: name, count: alert.tally.count }, "sent an alert");
      return true;
    } catch (error) {
      if (signal.aborted) break;
      log.warn({ alert: name, error: messageOf(error) }, "could not send an alert; trying again");
      await notices
        .raise("alert", name, `${name} cannot be sent, and is being tried again: ${messageOf(error)}`)
        .catch(() => {});
    }
    await sleep(wait, signal);
  }
  return false;
}

async function keepSending(leader: Leader, alerting: Alerting, topic: Topic, fence: string): Promise<void> {
  const { store, shard, notices, signal, log } = leader;
  const alarm = new Alarm();
  const stops = store.shards.map(({ keys }) => store.channels.listen(keys.alertChannel, () => alarm.ring()));
  await loop("sending alerts", signal, log, async () => {
    const before = await readSeries(shard, topic);
    const wait = nextMessageAt(before) - shard.clock.now;
    if (wait > 0) return alarm.sleep(Math.min(wait, POLL), signal);
    const sealed = await seal(store.shards, topic, fence);
    if (sealed) {
      const { id, tally } = sealed;
      const series = tally && seriesWith(before, tally, shard.clock.now);
      if (tally && series && !(await deliverInTheEnd(leader, alerting, { id, topic, tally, series }))) return;
      // Starting the round again would send the message again, so only this part is repeated.
      const cleared = new AbortController();
      await loop("noting that an alert has been sent", cleared.signal, log, async () => {
        if (signal.aborted) cleared.abort();
        await clear(store.shards, topic, sealed, series && { ...series, sentAt: shard.clock.now });
        cleared.abort();
      });
    }
    await notices.lift("alert", noticeOf(topic));
    if (!sealed) await alarm.sleep(POLL, signal);
  });
  for (const stop of stops) stop();
}

export async function sendAlerts(leader: Leader, alerting: Alerting, fence: string): Promise<void> {
  const { notices, signal, log } = leader;
  const known = alerting.topics.map(noticeOf);
  const forgetRemoved = loop("forgetting alerts that are no longer configured", signal, log, async () => {
    await sleep(POLL, signal);
    for (const name of notices.namesOf("alert")) if (!known.includes(name)) await notices.lift("alert", name);
  });
  await Promise.all([forgetRemoved, ...alerting.topics.map((topic) => keepSending(leader, alerting, topic, fence))]);
}
