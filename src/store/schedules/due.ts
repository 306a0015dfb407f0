// Reads the schedules that are due.
import { MIB } from "../../base/limits.js";
import { needsRunCounts } from "../../policy/state.js";
import { readScore } from "../../redis/reading/scores.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import countRunsLua from "./count-runs.lua.js";
import dueLua from "./due.lua.js";
import { decodeRecord, type ScheduleRecord } from "./records.js";

const DUE = shardScript(dueLua, { skipped: "number", most: "number", mostBytes: "number" }).returning<
  [now: number, following: string | null, entries: string[], records: (string | null)[]]
>();
const COUNT_RUNS = shardScript(countRunsLua, { codes: ["text"] }).returning<
  [now: number, counts: [open: number, closing: number, lingering: number][]]
>();

/** Larger pages are slower, since more of their objects outlive a garbage collection. */
const SCHEDULES_AT_A_TIME = 100;
const PAGE_BYTES = MIB;

export interface DueSchedule {
  readonly code: string;
  readonly due: number;
  /** The record as it is stored, or empty if it is missing. */
  readonly text: string;
  /** The decoded record, or an error that says why it cannot be read. */
  readonly record: ScheduleRecord | Error;
  /** How many of its runs are unfinished. `open`, `closing` and `lingering` are 0 unless a policy depends on them. */
  readonly open: number;
  /** How many of its runs have been cancelled and not yet closed. */
  readonly closing: number;
  /** How many of its ended runs may have a handler that is still running. */
  readonly lingering: number;
}

export interface DuePage {
  readonly now: number;
  /** When the first schedule after these is due. */
  readonly following: number | undefined;
  readonly schedules: readonly DueSchedule[];
}

/** Reads a page of due schedules, earliest first, after passing over the first `skipped`. */
export async function readDue(shard: Shard, skipped = 0): Promise<DuePage> {
  const args = { skipped, most: SCHEDULES_AT_A_TIME, mostBytes: PAGE_BYTES };
  const [now, following, entries, texts] = await shard.run(DUE, args);
  shard.clock.observe(now);
  const counted: DueSchedule[] = [];
  const schedules = texts.map((text, place): DueSchedule => {
    const [code, due] = [entries[2 * place] as string, Number(entries[2 * place + 1])];
    try {
      if (text === null) throw new Error("its definition is missing");
      const schedule = { code, due, text, record: decodeRecord(code, text), open: 0, closing: 0, lingering: 0 };
      if (needsRunCounts(schedule.record.policy, schedule.record.state)) counted.push(schedule);
      return schedule;
    } catch (error) {
      return { code, due, text: text ?? "", record: error as Error, open: 0, closing: 0, lingering: 0 };
    }
  });
  return {
    now: counted.length > 0 ? await countRuns(shard, counted) : now,
    following: readScore(following),
    schedules,
  };
}

/**
 * Fills in the schedules' counts of runs, and resolves to the instant at which those were true.
 * A second read is safe: if a schedule changes between the two, the commit refuses its old revision.
 */
async function countRuns(shard: Shard, schedules: readonly DueSchedule[]): Promise<number> {
  const [now, counts] = await shard.run(COUNT_RUNS, { codes: schedules.map(({ code }) => code) });
  for (const [index, [open, closing, lingering]] of counts.entries())
    Object.assign(schedules[index] as DueSchedule, { open, closing, lingering });
  return shard.clock.observe(now);
}
