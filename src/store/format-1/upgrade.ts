// Upgrades a shard from format 1 while it is in use. One step shuts the old release out. After that, a call upgrades the
// codes that it touches before it touches them, and the leader sweeps up the rest.
import type { Redis } from "ioredis";
import { sleep } from "../../base/async.js";
import { CarillonError } from "../../base/errors.js";
import { FORMATS, shardScript } from "../script.js";
import type { Shard, Upgrader } from "../shard.js";
import beginLua from "./begin.lua.js";
import { upgradeCodes } from "./codes.js";
import { PASSES_FOR, sweep } from "./sweep.js";

type Outcome = "begun" | "led" | null;

const BEGIN = shardScript(beginLua, { previous: "text", takesOver: "flag" }).returning<Outcome>();
const POLL = 100;

async function begin(shard: Shard, takesOver: boolean): Promise<Outcome> {
  await shard.readClock();
  if (shard.format !== FORMATS.previous) return null;
  const { base } = shard.keys;
  const call = (redis: Redis): Promise<Outcome> =>
    BEGIN.run(redis, { base, format: FORMATS.previous, previous: FORMATS.previous, takesOver });
  const outcome = await shard.connection.durably(base, call).catch(async (error: unknown) => {
    // Another process may have begun in between.
    await shard.readClock();
    return shard.format === FORMATS.previous ? Promise.reject(error) : null;
  });
  await shard.readClock();
  return outcome;
}

/** For a scheduler, which deposes a leader of the old release. Resolves to true if it began the upgrade. */
export async function takeOverShard(shard: Shard): Promise<boolean> {
  return (await begin(shard, true)) === "begun";
}

/**
 * For a process that is not a scheduler. Deposing the old release's leader would leave the shard with no leader at all, so
 * this waits a little for a new scheduler to take over, and then fails.
 */
async function beginIfLeaderless(shard: Shard): Promise<void> {
  const deadline = performance.now() + shard.connection.options.timeout;
  while ((await begin(shard, false)) === "led") {
    if (performance.now() < deadline) await sleep(POLL);
    else {
      throw new CarillonError(
        "INCOMPATIBLE_STORE",
        `a scheduler of an earlier release leads at ${shard.connection.address.label}; start a scheduler of this release first, or stop that one`,
      );
    }
  }
}

export const upgrade: Upgrader = async (shard, needs) => {
  if (shard.format === FORMATS.previous) await beginIfLeaderless(shard);
  if (shard.format !== FORMATS.upgrading) return;
  if (typeof needs !== "string") await upgradeCodes(shard, needs, true);
  else while (await sweep(shard, PASSES_FOR[needs]));
};

/** For the leader. Takes one step, and resolves to false once the shard is wholly in the current format. */
export async function continueUpgrade(shard: Shard): Promise<boolean> {
  return shard.format !== FORMATS.current && (await sweep(shard, PASSES_FOR["run index"]));
}
