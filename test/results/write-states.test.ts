import { expect, test } from "vitest";
import { protocolOf } from "../../src/protocols/index.js";
import { writeStates } from "../../src/results/write-states.js";
import { world } from "../support/world.js";

const bytes = (text) => Buffer.from(text, "latin1");
const [KEPT, REPLACED, DELETED] = ["kept", "replaced", "deleted"];

// The columns say what becomes of the stored state under a FAILURE, a FAILURE of a held attempt, a RETRY and a PENDING.
test.each([
  ["vecna", '{"TaskID":"a","State":"SUCCESS"}', [KEPT, KEPT, KEPT, KEPT]],
  ["vecna", '{"TaskID":"a","State":"STARTED"}', [REPLACED, REPLACED, REPLACED, REPLACED]],
  ["celery", '{"status": "SUCCESS", "result": 1}', [KEPT, KEPT, KEPT, KEPT]],
  ["celery", "\x85\xa6status\xa7SUCCESS\xa6result\x2a", [KEPT, KEPT, KEPT, KEPT]],
  ["celery", "children: []\ndate_done: null\nresult: 1\nstatus: SUCCESS\ntask_id: a\n", [KEPT, KEPT, KEPT, KEPT]],
  ["celery", "\0celery-compressed\0application/x-bz2\0BZh", [KEPT, KEPT, KEPT, KEPT]],
  ["celery", "children: []\nresult: null\nstatus: STARTED\n", [REPLACED, KEPT, DELETED, DELETED]],
  [
    "celery",
    `{"status": "FAILURE", "result": "${" ".repeat(20)}status: SUCCESS"}`,
    [REPLACED, REPLACED, REPLACED, DELETED],
  ],
  ["celery", '{"status":"RETRY"}', [REPLACED, REPLACED, DELETED, DELETED]],
])("on %s, the scheduler's states never harm a stored %j", async (name, stored, expected) => {
  const [w, protocol, fates] = [await world({ lead: false }), protocolOf(name), []];
  for (const [state, isHeld] of [["FAILURE"], ["FAILURE", true], ["RETRY"], ["PENDING"]]) {
    await w.redis.set("a", bytes(stored));
    const written = protocol.encodeState({ id: "a", name: "add", state, at: 0, error: "no" });
    await writeStates(
      w.app.store.redis,
      [["a", written]],
      60_000,
      protocol.stateRules,
      protocol.ruleFor(state, isHeld),
    );
    const found = await w.redis.getBuffer("a");
    fates.push(found === null ? DELETED : found.equals(bytes(stored)) ? KEPT : String(found) === written && REPLACED);
  }
  expect(fates).toEqual(expected);
});
