// A Redis with clients of both releases, for one test.
import { onTestFinished } from "vitest";
import { Carillon } from "../../src/index.js";
import { shardIds, shardKeys } from "../../src/store/keys.js";
import { launch, ROOT } from "../support/command.js";
import { recorder } from "../support/wait.js";
import { importRelease } from "./release.js";

/** `start` is one of ../support/topologies.js. */
export async function stage(start, settings = {}) {
  const [release, place] = await Promise.all([importRelease(), start()]);
  const options = { ...place.options, lease: 1500, ...settings };
  const shards = shardIds("default", settings.shards ?? 1).map((id) => shardKeys("default", id));
  const connector = (library) => async (more) => {
    const app = await library.connect({ ...options, logger: recorder(), ...more });
    onTestFinished(() => app.close());
    return app;
  };
  return {
    ...place,
    shards,
    connectOld: connector(release.Carillon),
    connectNew: connector(Carillon),
    formats: () => Promise.all(shards.map(({ meta }) => place.redis.hget(meta, "format"))),
    /** The keys that only format 1 has, and that the upgrade has to remove. */
    async oldKeys() {
      const keys = await Promise.all(place.servers.map(({ redis }) => redis.keys("carillon:{*")));
      return keys.flat().filter((key) => /^[^}]*\}:(?:ended:|history:|awaiting$)/.test(key));
    },
    /** See scheduler.js. */
    launchScheduler: (...fatal) =>
      launch(process.execPath, [`${ROOT}test/upgrade/scheduler.js`, JSON.stringify(options), ...fatal]),
  };
}
