// Applying an export: each code of which nothing is stored goes on from where it stood.
import { chunks, groupBy } from "../base/lists.js";
import type { Timing } from "../calendar/timing.js";
import { place } from "../policy/placement.js";
import { hasErrands, type ScheduleState } from "../policy/state.js";
import { type Restored, restore } from "../store/schedules/declarations.js";
import { decodeLine, encodeDefinition, encodeLine, readScore, scoreText } from "../store/schedules/records.js";
import type { Store } from "../store/store.js";
import type { Declared } from "../workflow/declared.js";
import type { Definition } from "../workflow/definition.js";
import type { Progress } from "../workflow/progress.js";

function restoredOf(progress: Progress, definition: Definition | undefined, now: number): Restored | undefined {
  const { code, state = "", timing = "", due, ended = "", declaration = "" } = progress;
  // With a due instant and no definition, its entry has been taken out of the file.
  if (due === undefined || !definition)
    return due === undefined && !definition ? { code, record: ended, due: "", declaration } : undefined;
  const old = { state: decodeLine<ScheduleState>(state), timing: decodeLine<Timing>(timing), due: readScore(due) };
  const standing = encodeLine(definition.timing) === timing ? old : place(definition, old, now);
  const record = `${encodeLine(standing.state)}\n${encodeDefinition(definition)}`;
  // Whatever run it waited for has not come along.
  const when = hasErrands(standing.state) ? Math.min(standing.due ?? now, now) : standing.due;
  return { code, record, due: scoreText(when), declaration };
}

/** Resolves to the codes that were written. */
export async function restoreProgress(
  store: Store,
  declared: readonly Declared[],
  progress: readonly Progress[],
): Promise<Set<string>> {
  const definitions = new Map(declared.map(({ definition }) => [definition.code, definition]));
  const items = progress.flatMap((one) => restoredOf(one, definitions.get(one.code), store.now) ?? []);
  const written = new Set<string>();
  if (items.length > 0) await store.pinShards();
  for (const [shard, all] of groupBy(items, ({ code }) => store.shardOf(code))) {
    for (const part of chunks(all, 250, { of: ({ record }) => record.length, max: 1024 * 1024 }))
      for (const code of await restore(shard, part)) written.add(code);
  }
  return written;
}
