// A push to a list in another Cluster slot, which may be repeated.
import type { Connection } from "../redis/connection.js";
import { queueKeys } from "./keys.js";
import { type Argument, Script } from "./script.js";

const PUSH_ONCE = new Script<0 | 1>("push-once");

/** A repeat under the same `name` pushes nothing. Resolves to false if the key is not a list. */
export async function pushOnce(
  connection: Connection,
  list: string,
  name: string,
  command: string,
  message: Argument,
): Promise<boolean> {
  const keys = [queueKeys(list).base, list];
  return (await connection.durably(list, (redis) => PUSH_ONCE.run(redis, keys, [name, command, message]))) === 1;
}
