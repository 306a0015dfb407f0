// Reads a Redis server's set-up, and warns of settings that put schedules at risk.
import { tlsWarningFor } from "./address.js";
import type { Connection } from "./connection.js";
import { primariesOf } from "./dial.js";
import { typesOf } from "./reading/lists.js";
import { KEYS_IN_MANY_SLOTS } from "./slots.js";

export interface ServerFacts {
  readonly version: string | undefined;
  readonly evictionPolicy: string | undefined;
  readonly hasAppendOnlyFile: boolean | undefined;
}

/** Reads INFO, since hosted servers often refuse CONFIG. A fact that the server does not report is undefined. */
export async function readServerFacts(connection: Connection): Promise<ServerFacts> {
  const info = await connection
    .repeatable(async (redis) => (await primariesOf(redis)[0]?.info()) ?? "")
    .catch(() => "");
  const field = (name: string): string | undefined => new RegExp(`^${name}:(.*?)\\r?$`, "m").exec(info)?.[1];
  const appendOnly = field("aof_enabled");
  return {
    version: field("redis_version"),
    evictionPolicy: field("maxmemory_policy"),
    hasAppendOnlyFile: appendOnly === undefined ? undefined : appendOnly === "1",
  };
}

/** What in a Redis server's set-up puts schedules at risk, and what to do about it. */
export function setupWarningsFor({ version, evictionPolicy, hasAppendOnlyFile }: ServerFacts): string[] {
  const advice: string[] = [];
  const [major = 7, minor = 0] = version?.split(".").map(Number) ?? [];
  if (major < 6 || (major === 6 && minor < 2)) advice.push(`Redis ${version} is too old; upgrade to 6.2 or later`);
  if (evictionPolicy !== undefined && evictionPolicy !== "noeviction") {
    const victims = evictionPolicy.startsWith("allkeys")
      ? "schedules and queues"
      : "the records that keep a schedule from running twice";
    advice.push(`Redis may evict ${victims}, since maxmemory-policy is ${evictionPolicy}; set it to noeviction`);
  }
  if (hasAppendOnlyFile === false) {
    advice.push(
      "Redis keeps no append-only file, so a crash would lose schedules and repeat runs; set appendonly to yes",
    );
  }
  return advice;
}

/** Resolves to a warning about the address, if any. Rejects if the address takes a Cluster node for a lone server. */
export async function checkEndpoint(connection: Connection): Promise<string | undefined> {
  await connection.repeatable((redis) => redis.ping());
  // A node of a Cluster refuses the keys in other nodes' slots, so this rejects for such a node.
  if (connection.hasSlots && !connection.address.isCluster) await typesOf(connection, KEYS_IN_MANY_SLOTS);
  return tlsWarningFor(connection.address);
}
