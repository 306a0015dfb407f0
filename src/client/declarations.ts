// Registers the schedules that the configuration declares.
import { chunks } from "../base/lists.js";
import type { Logger } from "../base/logger.js";
import { inspect, scan } from "../store/catalog.js";
import type { Store } from "../store/store.js";
import type { Declared } from "../workflow/declared.js";

const SOURCE = "config";

async function findUndeclared(store: Store, declared: readonly Declared[]): Promise<string[]> {
  const codes = new Set(declared.map(({ definition }) => definition.code));
  const leftOver: string[] = [];
  for await (const page of scan(store.shard, "hscan", store.shard.keys.declared)) {
    const gone = page
      .filter(([code, entry]) => entry.includes(`"source":"${SOURCE}"`) && !codes.has(code))
      .map(([code]) => code);
    for (const { code, isScheduled } of await inspect(store.shard, gone, 0)) if (isScheduled) leftOver.push(code);
  }
  return leftOver;
}

export async function declare(store: Store, declared: readonly Declared[], log: Logger): Promise<void> {
  for (const part of chunks(declared, 1000)) {
    await Promise.all(
      part.map(async ({ definition, digest, isNamed }) => {
        const { changed, due } = await store.registry.register(definition, { source: SOURCE, digest });
        const fields = { code: definition.code, next: due === undefined ? undefined : new Date(due).toISOString() };
        if (changed && !isNamed)
          log.warn(fields, "a declared schedule has no code, so editing it will add a second one; give it a code");
        if (changed) log.info(fields, "registered a declared schedule");
        else if (due === undefined)
          log.info(fields, "a declared schedule has ended or been canceled; change it to start it anew");
      }),
    );
  }
  // Another replica may hold another version of the file, so these are not cancelled unasked.
  const codes = await findUndeclared(store, declared);
  if (codes.length > 0) {
    log.warn(
      { count: codes.length, codes: codes.slice(0, 20) },
      "schedules that are no longer declared still run; cancel them by code",
    );
  }
}
