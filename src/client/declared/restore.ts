// Applies an export's progress: each code that the store does not know continues from its exported position.
import { chunks, groupBy } from "../../base/lists.js";
import type { Timing } from "../../calendar/timing.js";
import { place } from "../../policy/placement.js";
import { hasPendingWork, type ScheduleState } from "../../policy/state.js";
import { readScore } from "../../redis/reading/scores.js";
import type { ChangeText } from "../../store/changes/changes.js";
import { type RestoreItem, restore } from "../../store/schedules/declarations.js";
import { decodeLine, encodeDefinition, encodeLine, scoreText } from "../../store/schedules/records.js";
import type { Store } from "../../store/store.js";
import type { Declared } from "../../workflow/declared.js";
import type { Definition } from "../../workflow/definition.js";
import type { Progress } from "../../workflow/progress.js";

function restoredOf(progress: Progress, definition: Definition | undefined, now: number): RestoreItem | undefined {
  const { code, state = "", timing = "", due, ended = "", declaration = "" } = progress;
  // Progress with a due instant but no definition is ignored: its schedule has been removed from the file.
  if (due === undefined || !definition)
    return due === undefined && !definition ? { code, record: ended, due: "", declaration } : undefined;
  const old = { state: decodeLine<ScheduleState>(state), timing: decodeLine<Timing>(timing), due: readScore(due) };
  const position = encodeLine(definition.timing) === timing ? old : place(definition, old, now);
  const record = `${encodeLine(position.state)}\n${encodeDefinition(definition)}`;
  // Pending work is due at once, since any run that it was waiting for is not part of the export.
  const when = hasPendingWork(position.state) ? Math.min(position.due ?? now, now) : position.due;
  return { code, record, due: scoreText(when), declaration };
}

/** Resolves to the codes that were written. */
export async function restoreProgress(
  store: Store,
  declared: readonly Declared[],
  progress: readonly Progress[],
  change: ChangeText,
): Promise<Set<string>> {
  const definitions = new Map(declared.map(({ definition }) => [definition.code, definition]));
  const items = progress.flatMap((one) => restoredOf(one, definitions.get(one.code), store.now) ?? []);
  const written = new Set<string>();
  if (items.length > 0) await store.pinShards();
  for (const [shard, all] of groupBy(items, ({ code }) => store.shardOf(code))) {
    for (const part of chunks(all, 250, { of: ({ record }) => record.length, max: 1024 * 1024 }))
      for (const code of await restore(shard, part, change)) written.add(code);
  }
  return written;
}
