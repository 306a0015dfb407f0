// Removes expired runs and codes. The index names them, in the order in which they expire.
import { MOST_FAILURES, type RetentionNow } from "../../policy/retention.js";
import { type RetentionReply, readRetention } from "../past/past.js";
import { tidyCodes, tidyOlder } from "../past/tidy.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import dropExpiredLua from "./drop-expired.lua.js";
import { decodeEntry, type Kind } from "./entries.js";
import readExpiredLua from "./read-expired.lua.js";

const READ = shardScript(readExpiredLua, { retention: RETENTION_FIELDS, mostFailures: "number" }).returning<
  [retention: RetentionReply, lists: [kind: Kind | "", page: string, entries: string[]][], withOlder: string[]]
>();
const DROP = shardScript(dropExpiredLua, {
  lists: [{ kind: "text?", page: "text", first: "text?", entries: "text", runs: "number" }],
});

/** An entry in the list of ended codes is an instant, followed by the codes in JSON. */
function codesIn(entry: string): string[] {
  try {
    return (JSON.parse(entry.slice(entry.indexOf("["))) as unknown[]).map(String);
  } catch {
    return [];
  }
}

/** Does a bounded share of the work. `hasMore` says that it is worth calling again at once. */
export async function removeExpired(
  shard: Shard,
  signal: AbortSignal,
  mostFailures = MOST_FAILURES,
): Promise<{ retention: RetentionNow; hasMore: boolean }> {
  const [kept, found, withOlder] = await shard.run(READ, { retention: shard.retention, mostFailures });
  const codes = new Set<string>();
  let bytes = 0;
  const lists = found.map(([kind, page, entries]) => {
    const some = entries.flatMap((entry) =>
      kind ? decodeEntry(0, entry).flatMap(({ runs }) => runs.map(({ code }) => code)) : codesIn(entry),
    );
    for (const code of some) codes.add(code);
    for (const entry of entries) bytes += entry.length;
    return { kind, page, first: entries[0], entries: entries.length, runs: some.length };
  });
  // The entries go last, so that a process that dies in between leaves nothing that no entry names.
  await tidyCodes(shard, [...codes]);
  if (lists.length > 0) await shard.run(DROP, { lists });
  for (const code of withOlder) await tidyOlder(shard, code, signal);
  const hasMore =
    bytes > 4000 || withOlder.length > 1 || lists.length > 50 || lists.some(({ kind }) => kind === "failed");
  return { retention: readRetention(kept), hasMore };
}
