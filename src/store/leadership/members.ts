// The list of live schedulers, among which the shards are divided.
import { pairs } from "../../redis/reading/scan.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import membersLua from "./members.lua.js";

const MEMBERS = shardScript(membersLua, { name: "text", lease: "number" }).returning<string[]>();

/** Renews this scheduler's entry, and resolves to each living scheduler's name and the end of its lease. */
export async function announceMember(shard: Shard, name: string, lease: number): Promise<[string, number][]> {
  const members = await shard.run(MEMBERS, { name, lease });
  return pairs(members).map(([member, until]) => [member, Number(until)]);
}
