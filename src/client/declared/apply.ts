// Makes the store agree with a list of declared schedules.
import { invalid } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import { changeText } from "../../store/changes/changes.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import { codesDeclaredBy, forgetDeclarations, readDeclarations } from "../../store/schedules/declarations.js";
import { encodeDefinition } from "../../store/schedules/records.js";
import type { Store } from "../../store/store.js";
import type { Declared } from "../../workflow/declared.js";
import type { Progress } from "../../workflow/progress.js";
import type { Change } from "../types.js";
import { definitionView, scheduleView } from "../views.js";
import { warningOnTiming } from "../warnings.js";
import { restoreProgress } from "./restore.js";

const AT_A_TIME = 250;
/** Pruning more schedules than this needs `force`, if it would also cancel more than it keeps. */
const MANY = 10;

export interface ApplyRequest {
  readonly source: string;
  /** Who applies it, for the log of changes. */
  readonly by: string;
  /** Codes that do not begin with this are neither pruned nor named. */
  readonly prefix?: string | undefined;
  readonly dryRun: boolean;
  /** Whether to cancel a code that the source no longer declares. */
  readonly prune: (code: string) => boolean;
  readonly force: boolean;
  /** Replicas with an older version of the source may still be running. */
  readonly isShared?: boolean;
  /** Set if the changes will only be serialised as JSON, so that their workflows need not be parsed. */
  readonly values?: "raw" | undefined;
  /** Once this many changes are other than `unchanged`, further declared schedules may lack `before` and `after`. */
  readonly mostDescribed?: number | undefined;
  /** The schedules' progress, if the source is an export. */
  readonly exported?: readonly Progress[];
  readonly onProgress?: ((done: number, total: number) => void) | undefined;
}

function viewOf(store: Store, entry: StoredCode, values: ApplyRequest["values"]): Change["before"] {
  try {
    return scheduleView(entry, store.options.targets, values);
  } catch {
    return undefined;
  }
}

/** The codes that the source declared earlier and no longer declares. */
async function findLeftOver(
  store: Store,
  declared: readonly Declared[],
  { source, prune, force, prefix = "" }: ApplyRequest,
): Promise<StoredCode[]> {
  const codes = new Set(declared.map(({ definition }) => definition.code));
  const earlier = (await codesDeclaredBy(store, source)).filter((code) => code.startsWith(prefix));
  const leftOver: StoredCode[] = [];
  for (const part of chunks(
    earlier.filter((code) => !codes.has(code)),
    AT_A_TIME,
  ))
    leftOver.push(...(await store.inspect(part, 0)));
  const doomed = leftOver.filter(({ code, isScheduled }) => isScheduled && prune(code)).length;
  const kept = earlier.length - leftOver.length;
  if (!force && doomed > 0 && (declared.length === 0 || (doomed > MANY && doomed > kept))) {
    throw invalid(
      "prune",
      `would cancel ${doomed} schedules and keep ${kept}, as if the file were empty or cut short; if that is meant, apply it with force, or cancel them by code`,
    );
  }
  return leftOver;
}

async function applyPart(
  store: Store,
  part: readonly Declared[],
  { source, by, dryRun, isShared, values }: ApplyRequest,
  copies: ReadonlyMap<string, "restored" | "present">,
  isDescribed: boolean,
): Promise<Change[]> {
  const codes = part.map(({ definition }) => definition.code);
  const [entries, declarations] = await Promise.all([store.inspect(codes, 0), readDeclarations(store, codes)]);
  const change = changeText({ action: "apply", by });
  const changes = part.map(async ({ definition, digest }, index): Promise<Change> => {
    const [{ code, timing }, entry, old] = [definition, entries[index] as StoredCode, declarations[index]];
    const isSame =
      entry.record?.endsWith(`\n${encodeDefinition(definition)}`) === true &&
      entry.isScheduled === (entry.due !== undefined);
    const after = (): Change["after"] =>
      isDescribed ? definitionView(definition, { state: {}, due: undefined }, undefined, values) : undefined;
    // An exported schedule keeps the source that first declared it, and is not restarted once it has ended.
    if (copies.get(code) === "restored") return { code, action: "created", after: after() };
    if (copies.has(code) && (isSame || (!entry.isScheduled && (entry.record || old))))
      return { code, action: entry.isScheduled ? "unchanged" : "ended" };
    const wasAppliedBefore =
      old?.digest === digest || (timing.at !== undefined && timing.at <= store.now && old?.at === String(timing.at));
    let isChanged = !isSame && (entry.isScheduled || !wasAppliedBefore);
    if (!dryRun && (isChanged || old?.digest !== digest || old.source !== source)) {
      isChanged = (await store.register(definition, change, { source, digest, isShared })).changed;
    }
    if (!isChanged) return { code, action: entry.isScheduled ? "unchanged" : "ended" };
    const warning = warningOnTiming(definition, store.now);
    const outcome = { after: after(), ...(warning && { warning }) };
    return entry.isScheduled
      ? { code, action: "changed", before: isDescribed ? viewOf(store, entry, values) : undefined, ...outcome }
      : { code, action: "created", ...outcome };
  });
  return Promise.all(changes);
}

export async function applyDeclared(
  store: Store,
  declared: readonly Declared[],
  applying: ApplyRequest,
): Promise<Change[]> {
  const leftOver = await findLeftOver(store, declared, applying);
  const { exported = [], dryRun, mostDescribed = Infinity } = applying;
  const change = changeText({ action: "apply", by: applying.by });
  const restored =
    dryRun || exported.length === 0 ? undefined : await restoreProgress(store, declared, exported, change);
  const copies = new Map(exported.map(({ code }) => [code, restored?.has(code) ? "restored" : "present"] as const));
  const changes: Change[] = [];
  let done = 0;
  const note = (count: number): void => {
    done += count;
    applying.onProgress?.(done, declared.length + leftOver.length);
  };
  let notable = 0;
  for (const part of chunks(declared, AT_A_TIME)) {
    const made = await applyPart(store, part, applying, copies, notable < mostDescribed);
    changes.push(...made);
    notable += made.filter(({ action }) => action !== "unchanged").length;
    note(part.length);
  }
  for (const part of chunks(leftOver, AT_A_TIME)) {
    // A schedule that has ended keeps its declaration, so that putting its entry back does not run it again.
    const pruned = part.filter(({ code, isScheduled }) => isScheduled && applying.prune(code));
    if (!applying.dryRun) {
      const codes = pruned.map(({ code }) => code);
      await store.cancelAll(codes, changeText({ action: "cancel", by: applying.by }));
      await forgetDeclarations(store, codes);
    }
    for (const entry of part) {
      if (entry.isScheduled)
        changes.push({
          code: entry.code,
          action: pruned.includes(entry) ? "pruned" : "undeclared",
          before: viewOf(store, entry, applying.values),
        });
    }
    note(part.length);
  }
  return changes;
}
