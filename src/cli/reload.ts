// Reloads the schedules of the configuration while `serve` runs.
import { statSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Alarm } from "../base/async.js";
import { hasCode } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import { snakeCase } from "../base/schema.js";
import type { Admin } from "../client/admin.js";
import { configPath, loadSettings } from "../config/load.js";
import type { Settings } from "../config/settings.js";
import type { CommonFlags } from "./session.js";

const POLL = 500;
const RELOADED: (keyof Settings)[] = ["schedules", "timezone", "logger", "ignored"];

/** A fingerprint of the configuration file. It also changes when a symlink to the file is swapped, as in Kubernetes. */
export function fileStamp(flags: CommonFlags): string {
  const path = configPath(flags, process.env);
  const stats = path === undefined ? undefined : statSync(path, { throwIfNoEntry: false });
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs}` : "";
}

export interface Reloading {
  readonly flags: CommonFlags;
  readonly settings: Settings & { readonly logger: Logger };
  readonly fileHttp: Settings["http"];
  /** The file's stamp from before the settings were read. */
  readonly stamp: string;
  readonly admin: Admin;
  /** SIGHUP sets `isAsked` and rings the alarm, to ask for a reload. */
  readonly asked: { readonly alarm: Alarm; isAsked: boolean };
  readonly signal: AbortSignal;
}

export function keepReloading({ flags, settings, fileHttp, stamp, admin, asked, signal }: Reloading): Promise<void> {
  const log = settings.logger;
  let declared = settings.schedules;
  // The settings at start-up, without the overrides of --host and --port.
  const original = { ...settings, http: fileHttp };
  let [loaded, seen] = [stamp, stamp];
  return loop("reloading the configuration", signal, log, async () => {
    await asked.alarm.sleep(POLL, signal);
    // A changed file is read only after it has stayed the same for one poll, since it may be half written.
    const [before, now] = [seen, fileStamp(flags)];
    seen = now;
    if (signal.aborted || !(asked.isAsked || (settings.reload && now === before && now !== loaded))) return;
    [asked.isAsked, loaded] = [false, now];
    try {
      const fresh = loadSettings(flags, process.env, settings.targets);
      await admin.redeclare(fresh.schedules, declared, log);
      declared = fresh.schedules;
      const keys = (Object.keys(fresh) as (keyof Settings)[]).filter(
        (key) => !RELOADED.includes(key) && !isDeepStrictEqual(fresh[key], original[key]),
      );
      if (keys.length > 0)
        log.warn({ settings: keys.map(snakeCase) }, "these have changed, and take full effect only after a restart");
      log.info({}, "reloaded the configuration");
    } catch (error) {
      if (!hasCode(error, "INVALID_INPUT")) {
        // The file is not at fault, so the next round tries again.
        asked.isAsked = true;
        throw error;
      }
      log.error({ error: error.message }, "the configuration is broken; the last good one stays in force");
    }
  });
}
