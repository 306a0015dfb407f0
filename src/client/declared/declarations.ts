// Registers the schedules that the configuration declares.
import type { Logger } from "../../base/logger.js";
import type { Store } from "../../store/store.js";
import type { Declared } from "../../workflow/declared.js";
import { localUser } from "../core.js";
import { logWarnings } from "../warnings.js";
import { applyDeclared } from "./apply.js";

const CONFIG_SOURCE = "config";
const NAMED_IN_LOG = 20;

/**
 * `previous` is what this process declared before a reload. Only schedules that were in `previous` and are now gone are
 * cancelled, since any other may come from another replica's version of the file.
 */
export async function declare(
  store: Store,
  declared: readonly Declared[],
  previous: readonly Declared[],
  log: Logger,
): Promise<void> {
  const seen = new Set(previous.map(({ definition }) => definition.code));
  const changes = await applyDeclared(store, declared, {
    source: CONFIG_SOURCE,
    by: localUser(),
    dryRun: false,
    prune: (code) => seen.has(code),
    force: false,
    isShared: true,
  });
  const report = (level: "info" | "warn", codes: readonly string[], message: string): void => {
    if (codes.length > 0) log[level]({ count: codes.length, codes: codes.slice(0, NAMED_IN_LOG) }, message);
  };
  const codesOf = (...actions: string[]): string[] =>
    changes.filter(({ action }) => actions.includes(action)).map(({ code }) => code);
  report("info", codesOf("created", "changed"), "registered declared schedules");
  report("info", codesOf("ended"), "declared schedules have ended or been canceled; change one to start it anew");
  report("info", codesOf("pruned"), "canceled schedules that have left the file");
  report("warn", codesOf("undeclared"), "schedules that are no longer declared still run; cancel them by code");
  logWarnings(changes, log);
  const unnamed = declared.filter(({ isNamed }) => !isNamed).map(({ definition }) => definition.code);
  report("warn", unnamed, "declared schedules have no code, so editing one adds a second; give each a code");
}
