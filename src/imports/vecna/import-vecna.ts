// Turns Vecna's periodic tasks into schedules, each starting at the occurrence that Vecna would have sent next.
import { sleep } from "../../base/async.js";
import { invalid, messageOf, quote } from "../../base/errors.js";
import { groupBy } from "../../base/lists.js";
import { unlockPeriodic } from "../../brokers/redis/parked/parked-tasks.js";
import { isoText } from "../../calendar/instant.js";
import { firstOccurrence, seriesOf } from "../../calendar/timing.js";
import type { Carillon } from "../../client/carillon.js";
import { localUser } from "../../client/core.js";
import { membersOfSignature } from "../../protocols/go/signature.js";
import { parseStruct, textOf } from "../../protocols/go/wire.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import { encodeDefinition, readRecord } from "../../store/schedules/records.js";
import { DEFAULT_TARGET } from "../../workflow/definition.js";
import { readSchedule, type ScheduleContext } from "../../workflow/read-schedule.js";
import { type ParkedMessage, readPeriodic, type TakeOver, takeOver } from "./take-over.js";

const ROUND_PAUSE = 250;
/** How many rounds to wait for a task that is running now to park its next occurrence. */
const ROUNDS_OF_PATIENCE = 20;

export interface Imported {
  readonly code: string;
  /** `present` means that Carillon already had the schedule, so only Vecna's copy is removed. */
  readonly outcome: "imported" | "present" | "refused";
  readonly cron?: string;
  readonly timezone?: string;
  readonly next?: Date;
  readonly reason?: string;
}

interface Parked extends ParkedMessage {
  readonly code: string;
  readonly eta: number;
}

/**
 * Reads a parked message if it is an occurrence. An occurrence's ETA is a whole second and a retry's is not, so retries
 * are skipped and left to run.
 */
function readOccurrence(text: string): Parked[] {
  try {
    const signature = parseStruct(text);
    const [id = "", code = "", queue = "", eta = "", spec] = ["ID", "Code", "RoutingKey", "ETA", "Spec"].map((name) =>
      textOf(signature, name),
    );
    return spec && /:\d\d(?:Z|[+-][\d:]+)$/.test(eta) ? [{ id, code, queue, text, eta: Date.parse(eta) }] : [];
  } catch {
    return [];
  }
}

function planTakeOver(
  entry: StoredCode,
  source: string,
  parked: readonly Parked[],
  context: ScheduleContext,
  now: number,
): TakeOver {
  const { code, isScheduled, record = "" } = entry;
  const struct = parseStruct(source);
  const members = membersOfSignature(struct);
  const spec = textOf(members[0] ?? {}, "Spec");
  if (!spec) throw invalid("", "it has no Spec");
  const definition = readSchedule({ code, run: struct }, context);
  const common = { definition, spec, source, revision: /^\d+(?=\n[^\n]*\n)/.exec(record)?.[0] ?? "" };
  const queues = members.map((member) => textOf(member, "RoutingKey") || context.targets.get(DEFAULT_TARGET)?.queue);
  const stray = parked.find(({ queue }) => !queues.includes(queue));
  if (stray) throw invalid("", `Vecna sends it to ${quote(stray.queue)}; set default_queue to that`);
  const [earliest] = [...groupBy(parked, ({ eta }) => eta)].sort(([one], [other]) => one - other);
  if (isScheduled) {
    if (!record.endsWith(`\n${encodeDefinition(definition)}`))
      throw invalid("", "Carillon has another schedule with this code; cancel or rename that one first");
    // An occurrence that was due before Carillon had the schedule is still sent from Vecna's parked messages.
    const { last = 0 } = readRecord(code, record).state;
    const send =
      earliest && earliest[0] <= now && earliest[0] > last && earliest[0] < (entry.due ?? 0) ? earliest[1] : [];
    return { ...common, due: entry.due ?? now, drop: parked.filter((one) => !send.includes(one)), send };
  }
  if (!earliest) return { ...common, due: firstOccurrence(definition.timing, code, now) ?? now, drop: [], send: [] };
  const [eta, messages] = earliest;
  const series = seriesOf(definition.timing, code, eta);
  if (series(eta - 1) !== eta) {
    throw invalid(
      "",
      `Vecna's next run, ${isoText(eta)}, is not one of this spec in ${definition.timing.timezone}; pass the Go process's zone as --timezone`,
    );
  }
  // If part of a group is already on its queue, the rest is sent too, and Carillon begins with the next occurrence.
  const send = messages.length < members.length && eta <= now ? messages : [];
  return {
    ...common,
    due: send.length > 0 ? (series(eta) ?? eta) : eta,
    drop: parked.filter((one) => !send.includes(one)),
    send,
  };
}

export async function importVecna({ store }: Carillon, context: ScheduleContext, dryRun: boolean): Promise<Imported[]> {
  if (store.redis.hasSlots)
    throw invalid(
      "broker",
      "keeps its keys in slots, as a Cluster does, so a task cannot leave Vecna and join Carillon in one step",
    );
  if (!dryRun) await store.pinShards();
  const outcomes = new Map<string, Imported>();
  // The loop runs until a round finds nothing, since a worker may write a task back just after it has been taken over.
  for (let round = 0, isBusy = true; isBusy; round++) {
    if (round > 0) await sleep(ROUND_PAUSE);
    isBusy = false;
    const { definitions, parked } = await readPeriodic(store.shards[0], store.options.goKeys);
    const parkedByCode = groupBy([...parked].flatMap(readOccurrence), ({ code }) => code);
    for (const [code, source] of definitions) {
      if (outcomes.get(code)?.outcome === "refused") continue;
      const [entry] = (await store.inspect([code], 0)) as [StoredCode];
      const waiting = parkedByCode.get(code) ?? [];
      let plan: TakeOver;
      try {
        plan = planTakeOver(entry, source, waiting, context, store.now);
        if (round > 10 * ROUNDS_OF_PATIENCE) throw new Error("it keeps changing; stop its producer and try again");
      } catch (error) {
        outcomes.set(code, { code, outcome: "refused", reason: messageOf(error) });
        continue;
      }
      isBusy = !dryRun;
      const mayYetPark = waiting.length === 0 && round < ROUNDS_OF_PATIENCE;
      if (!dryRun && (mayYetPark || !(await takeOver(store.shardOf(code), store.options.goKeys, plan, localUser()))))
        continue;
      if (!dryRun) await unlockPeriodic(store.brokers.context, [{ code, spec: plan.spec }]);
      const outcome = outcomes.get(code)?.outcome ?? (entry.isScheduled ? "present" : "imported");
      outcomes.set(code, {
        code,
        outcome,
        cron: plan.spec,
        timezone: plan.definition.timing.timezone,
        next: new Date(plan.due),
      });
    }
  }
  return [...outcomes.values()].sort((one, other) => (one.code < other.code ? -1 : 1));
}
