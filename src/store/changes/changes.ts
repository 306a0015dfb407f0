// The log of who changed what. The script that makes a change also adds its entry, with ../include/changes.lua.
// A shard has two bounded lists, so that what programs do all day cannot push out what an operator will look for.
import type { ChangeRecord } from "../reports.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import readChangesLua from "./read-changes.lua.js";
import recordChangeLua from "./record-change.lua.js";

const READ = shardScript(readChangesLua, { log: "text", first: "number", most: "number", code: "text?" }).returning<
  [entries: string[], goesOn: 0 | 1]
>();
const RECORD = shardScript(recordChangeLua, { change: "text", codes: ["text"] });
const LOGS = ["notable", "routine"] as const;
const ENTRIES_AT_A_TIME = 1000;

type Details = Omit<ChangeRecord, "at" | "code">;

/** What an entry says apart from its instant and its codes, as `changeText` writes it. This shape is stored. */
export type ChangeText = string & { readonly kind: "change" };

export function changeText(details: Details): ChangeText {
  return JSON.stringify(details) as ChangeText;
}

export interface ChangeQuery {
  readonly code?: string | undefined;
  readonly prefix: string;
  readonly limit: number;
}

interface Timed {
  readonly microseconds: number;
  readonly record: ChangeRecord;
}

/** For a change to a broker, which no script of the store can make. */
export async function recordChange(shard: Shard, change: ChangeText, codes: readonly string[] = []): Promise<void> {
  await shard.runOnce(RECORD, { change, codes });
}

/** An entry has a count, its instant in microseconds, its details, and on a second line its codes. */
function decodeEntry(entry: string): Timed[] {
  try {
    const [, instant = "", details = "", list = ""] = /^\d+ (\d+) ([^\n]*)\n(.*)$/s.exec(entry) ?? [];
    const [{ action, by, ...rest }, codes] = [JSON.parse(details) as Details, JSON.parse(list) as string[] | object];
    const microseconds = Number(instant);
    const at = new Date(Math.floor(microseconds / 1000));
    // Lua writes an empty list as an empty object.
    const subjects = Array.isArray(codes) && codes.length > 0 ? codes.toReversed() : [undefined];
    return subjects.map((code) => ({ microseconds, record: { at, action, code, by, ...rest } }));
  } catch {
    return [];
  }
}

async function readLog(shard: Shard, log: string, { code, prefix, limit }: ChangeQuery): Promise<Timed[]> {
  const fits = ({ record }: Timed): boolean =>
    (code === undefined || record.code === code) && (record.code ?? "").startsWith(prefix);
  const most = code === undefined && prefix === "" ? Math.min(limit, ENTRIES_AT_A_TIME) : ENTRIES_AT_A_TIME;
  const [found, seen] = [[] as Timed[], new Set<string>()];
  for (let first = 0; found.length < limit; first += most) {
    const [entries, goesOn] = await shard.run(READ, { log, first, most, code: code ?? prefix });
    for (const entry of entries) {
      // A change between two reads moves the list on, so an entry may come twice.
      if (found.length < limit && !seen.has(entry)) found.push(...decodeEntry(entry).filter(fits));
      seen.add(entry);
    }
    if (!goesOn) break;
  }
  return found;
}

/** Newest first. */
export async function readChanges(shards: readonly Shard[], query: ChangeQuery): Promise<ChangeRecord[]> {
  const logs = await Promise.all(shards.flatMap((shard) => LOGS.map((log) => readLog(shard, log, query))));
  return logs
    .flat()
    .sort((one, other) => other.microseconds - one.microseconds)
    .slice(0, query.limit)
    .map(({ record }) => record);
}
