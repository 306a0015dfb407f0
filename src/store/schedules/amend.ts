// Writes a pause, a resume, a trigger or a backfill to a schedule.
import { notFound } from "../../base/errors.js";
import { randomId } from "../../base/ids.js";
import type { Control } from "../../policy/controls.js";
import type { Position } from "../../policy/state.js";
import type { Definition } from "../../workflow/definition.js";
import type { ChangeText } from "../changes/changes.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import amendLua from "./amend.lua.js";
import { inspect, type StoredCode } from "./catalog.js";
import { damaged, encodeLine, readRecord, scoreText } from "./records.js";

const AMEND = shardScript(amendLua, {
  callId: "text",
  change: "text",
  retention: RETENTION_FIELDS,
  code: "text",
  revision: "text",
  state: "text",
  due: "text",
  isResumed: "flag",
}).returning<"done" | "differs">();

/** Reads the schedule, lets `control` change it, and writes it back. If it has changed meanwhile, this starts over. */
export async function amend(
  shard: Shard,
  code: string,
  control: Control,
  change: ChangeText,
): Promise<Position & { definition: Definition }> {
  for (;;) {
    const [{ record: text = "", isScheduled, due }] = (await inspect(shard, [code], 0)) as [StoredCode];
    if (!isScheduled) throw notFound(code, "schedule with a further occurrence");
    const record = readRecord(code, text);
    if (due === undefined) throw damaged("schedule", code, "it has been set aside");
    const position = control(record, { state: record.state, due }, shard.clock.now);
    if (!position) return { definition: record, state: record.state, due };
    const isResumed = record.state.paused !== undefined && !position.state.paused;
    const args = {
      callId: randomId(16),
      change,
      retention: shard.retention,
      code,
      revision: record.revision,
      state: encodeLine(position.state),
      due: scoreText(position.due),
      isResumed,
    };
    if ((await shard.write(AMEND, args)) === "done") return { definition: record, ...position };
  }
}
