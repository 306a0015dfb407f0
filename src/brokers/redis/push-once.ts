// Pushes to a list in another Cluster slot, in a way that is safe to repeat.
import type { Connection } from "../../redis/connection.js";
import type { Argument } from "../../redis/script-call.js";
import { queueKeys, queueScript } from "./keys.js";
import pushOnceLua from "./push-once.lua.js";

const PUSH_ONCE = queueScript(pushOnceLua, { list: "key", callId: "text", command: "text", message: "text" }).returning<
  0 | 1
>();

/** A repeat under the same `callId` pushes nothing. Resolves to false if the key is not a list. */
export async function pushOnce(
  connection: Connection,
  list: string,
  callId: string,
  command: string,
  message: Argument,
): Promise<boolean> {
  const args = { base: queueKeys(list).base, list, callId, command, message };
  return (await connection.durably(list, (redis) => PUSH_ONCE.run(redis, args))) === 1;
}
