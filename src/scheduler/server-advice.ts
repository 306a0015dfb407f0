import type { ServerFacts } from "../store/status.js";

/** What in a Redis server's set-up puts schedules at risk, and what to do about it. */
export function adviceOn({ version, evictionPolicy, hasAppendOnlyFile }: ServerFacts): string[] {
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
