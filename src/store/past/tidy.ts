// Takes what has expired out of codes' pasts. Readers leave it out anyway, so this only frees memory.
import { isWithinRetention, keptRuns, type RetentionNow, RUNS_ALWAYS_KEPT } from "../../policy/retention.js";
import type { ValueOf } from "../../redis/script-arguments.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import type { EndedRun } from "./ended-run.js";
import {
  decodeHeading,
  decodePast,
  encodeRuns,
  type Past,
  type PastReply,
  type RetentionReply,
  readOlder,
  readRetention,
  withLatest,
} from "./past.js";
import readPastsLua from "./read-pasts.lua.js";
import rewriteLua from "./rewrite.lua.js";

const READ = shardScript(readPastsLua, { retention: RETENTION_FIELDS, codes: ["text"] }).returning<
  [RetentionReply, ...PastReply[]]
>();
/** Without `new`, the text is removed. */
const REPLACEMENT = { code: "text", old: "text", new: "text?", spread: ["text"] } as const;
const CHANGES = {
  older: [REPLACEMENT],
  pasts: [REPLACEMENT],
  /** The codes whose older runs are to be looked through soon. */
  lookSoon: ["text"],
  /** The codes to look at when they are forgotten. By then, there may be no entry in the index that leads to them. */
  lookLater: ["text"],
  /** When the pasts were read. */
  readAt: "number",
  /** A code whose older runs have been looked through. If any may yet expire, the next look is in `rest` milliseconds. */
  looked: [{ code: "text", membersKeptForGood: "number", rest: "number" }],
} as const;
const REWRITE = shardScript(rewriteLua, { retention: RETENTION_FIELDS, ...CHANGES }).returning<string[]>();

const CODES_AT_A_TIME = 250;
/** Looking through a code's older runs takes at most this share of the leader's time. */
const SHARE_OF_TIME = 1 / 50;

type Replacement = ValueOf<typeof REPLACEMENT>;

function rewrite(shard: Shard, changes: Partial<ValueOf<typeof CHANGES>>): Promise<string[]> {
  return shard.run(REWRITE, {
    retention: shard.retention,
    older: [],
    pasts: [],
    lookSoon: [],
    lookLater: [],
    readAt: 0,
    looked: [],
    ...changes,
  });
}

function spreadAmong(runs: readonly EndedRun[], kept: readonly EndedRun[]): string[] {
  return runs.filter((run) => run.body === "" && !kept.includes(run)).map(({ id }) => id);
}

/**
 * Undefined if nothing changes. A record that is no longer remembered stays for as long as any run does, so that a
 * failed run of a cancelled code can never be retried.
 */
function trimmed(past: Past, old: string, kept: readonly EndedRun[], keepsRecord: boolean): Replacement | undefined {
  const { code, heading, ownBody, runs } = past;
  const isEmpty = kept.length === 0 && !keepsRecord;
  if (old === "" || (kept.length === runs.length && !isEmpty)) return undefined;
  return { code, old, new: isEmpty ? undefined : heading + encodeRuns(kept, ownBody), spread: spreadAmong(runs, kept) };
}

export async function tidyCodes(shard: Shard, given: readonly string[]): Promise<void> {
  for (let codes = given; codes.length > 0; ) {
    const [kept, ...replies] = await shard.run(READ, {
      retention: shard.retention,
      codes: codes.slice(0, CODES_AT_A_TIME),
    });
    const [pasts, lookSoon, lookLater]: [Replacement[], string[], string[]] = [[], [], []];
    const retention = readRetention(kept);
    for (const [index, [text, isInUse, isRemembered, hasOlder]] of replies.entries()) {
      const past = decodePast(codes[index] as string, text, isInUse === 1);
      const runs = keptRuns(past.runs, past.inUseSince, retention);
      const replacement = hasOlder ? undefined : trimmed(past, text, runs, isRemembered === 1);
      if (replacement) pasts.push(replacement);
      if (hasOlder) lookSoon.push(past.code);
      else if (decodeHeading(text).usedUntil > retention.now) lookLater.push(past.code);
    }
    // A past that has changed meanwhile has a new run or a new schedule, whose end brings the leader back to it.
    if (pasts.length + lookSoon.length + lookLater.length > 0)
      await rewrite(shard, { pasts, lookSoon, lookLater, readAt: retention.now });
    codes = codes.slice(replies.length);
  }
}

/** The ids of the runs that are kept whatever their age. */
async function alwaysKept(shard: Shard, past: Past, retention: RetentionNow): Promise<Set<string>> {
  const latest = await withLatest(shard, past, RUNS_ALWAYS_KEPT);
  const forEver = { ...retention, now: Number.POSITIVE_INFINITY };
  return new Set(keptRuns(latest, past.inUseSince, forEver).map(({ id }) => id));
}

/** Tidies a code that has older runs, one member of them at a time. */
export async function tidyOlder(shard: Shard, code: string, signal: AbortSignal): Promise<void> {
  const began = performance.now();
  const [kept, reply] = await shard.run(READ, { retention: shard.retention, codes: [code] });
  const [retention, [text, isInUse, isRemembered]] = [readRetention(kept), reply as PastReply];
  const past = decodePast(code, text, isInUse === 1);
  const latest = await alwaysKept(shard, past, retention);
  const isKept = (run: EndedRun): boolean => latest.has(run.id) || isWithinRetention(run, retention);
  let [membersLeft, membersKeptForGood] = [0, 0];
  for await (const { text: old, label, runs } of readOlder(shard, code)) {
    if (signal.aborted) return;
    const left = runs.filter(isKept);
    const rest = left.length > 0 ? label + encodeRuns(left, "") : undefined;
    const isChanged = left.length < runs.length || !rest;
    const isStale =
      isChanged &&
      (await rewrite(shard, { older: [{ code, old, new: rest, spread: spreadAmong(runs, left) }] })).length > 0;
    if (rest || isStale) membersLeft++;
    if (rest && !isStale && left.every(({ id }) => latest.has(id))) membersKeptForGood++;
  }
  const replacement = trimmed(past, text, past.runs.filter(isKept), isRemembered === 1 || membersLeft > 0);
  const rest = Math.ceil(Math.max(retention.results / 4, (performance.now() - began) / SHARE_OF_TIME));
  await rewrite(shard, {
    pasts: replacement ? [replacement] : [],
    readAt: retention.now,
    looked: [{ code, membersKeptForGood, rest }],
  });
}
