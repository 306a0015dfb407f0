// The index of ended runs. Runs that start one after another share a page, which is named by the first one's start. A page
// is a list, to which an entry is added when some of its runs end. Failed runs have pages of their own, since they are
// kept for longer. The index is thus in the order of starts, however late a run ends, and takes about 25 bytes a run.
import { jsonText } from "../../base/json.js";
import { groupBy } from "../../base/lists.js";
import type { Started } from "../../policy/retention.js";
import type { ValueOf } from "../../redis/script-arguments.js";
import type { RunEnd } from "../../workflow/records.js";
import { ANY_TAG } from "./tags.js";

/** What ../include/run-index.lua takes. `at` is when the runs' retention began, if that is not now. */
export const ENTRY_FIELDS = { kind: "text", page: "text", at: "text?", count: "text", text: "text" } as const;

export type Kind = "ended" | "failed";

const RUNS_PER_PAGE = 128;
/** A run that was never given a page goes on one for all that started within this many milliseconds. */
const SLOT = 64;
/** The ids of runs that start together differ only in this many characters at their end. */
const OWN_PART = 5;
const LETTERS = { SUCCESS: "S", FAILURE: "F", CANCELED: "C", SKIPPED: "K" } as const;
const STATES = new Map(Object.entries(LETTERS).map(([state, letter]) => [letter as string, state as RunEnd["state"]]));

export interface IndexedRun extends Started {
  readonly code: string;
  readonly page?: number | undefined;
  /** Undefined while the run is unfinished. */
  readonly state: RunEnd["state"] | undefined;
  /** The result of `tagsOfRun`. */
  readonly tags?: string | undefined;
}

/** Texts that a line must hold if it has such a run, so that a search can pass over the others without parsing them. */
export function cluesFor(state: RunEnd["state"] | undefined, prefix: string): string[] {
  return [prefix && jsonText(prefix).slice(0, -1), state ? `["${LETTERS[state]}` : ""].filter(Boolean);
}

/** Gives a leader's new runs their pages. Runs that start at the same instant always share one. */
export class PageNamer {
  #page = 0;
  #latest = Number.POSITIVE_INFINITY;
  #count = 0;

  pageFor(startedAt: number): number {
    if (startedAt < this.#latest || (startedAt > this.#latest && this.#count >= RUNS_PER_PAGE))
      [this.#page, this.#count] = [startedAt, 0];
    this.#latest = startedAt;
    this.#count++;
    return this.#page;
  }
}

/** Where a run is in the index: its page, and its part of a line. */
export function placeInIndex({ id, code, startedAt, page }: Omit<IndexedRun, "state">): { page: number; item: string } {
  return { page: page ?? startedAt - (startedAt % SLOT), item: `,${jsonText(code + id.slice(-OWN_PART))}` };
}

/**
 * Gives one entry for each page. Each line of it is a JSON list of a state's letter with tags, a start, the shared part of
 * the ids, and each run's code with the rest of its id.
 */
export function indexEntriesOf(runs: readonly IndexedRun[], at?: number): ValueOf<typeof ENTRY_FIELDS>[] {
  type Line = { kind: Kind; page: number; count: number; text: string };
  const lines = new Map<string, Line>();
  let [before, stem, line]: [IndexedRun | undefined, string, Line | undefined] = [undefined, "", undefined];
  for (const run of runs) {
    const { id, startedAt, state = "FAILURE", tags = ANY_TAG } = run;
    const { page, item } = placeInIndex(run);
    // In a burst, most runs go on the same line as the one before, and that spares the look-up.
    const isAlike =
      startedAt === before?.startedAt &&
      run.state === before.state &&
      run.page === before.page &&
      run.tags === before.tags;
    if (!line || !isAlike || id.slice(0, -OWN_PART) !== stem) {
      [before, stem] = [run, id.slice(0, -OWN_PART)];
      const text = `["${LETTERS[state]}${tags}",${startedAt - page},${jsonText(stem)}`;
      line = lines.get(page + text) ?? { kind: state === "FAILURE" ? "failed" : "ended", page, count: 0, text };
      lines.set(page + text, line);
    }
    line.text += item;
    line.count++;
  }
  return [...groupBy(lines.values(), ({ kind, page }) => kind + page).values()].map((some) => ({
    ...(some[0] as Line),
    at,
    count: some.reduce((sum, { count }) => sum + count, 0),
    text: some.map(({ text }) => `${text}]`).join("\n"),
  }));
}

function decodeLine(page: number, line: string): IndexedRun[] {
  try {
    const [letter, after, stem, ...items] = JSON.parse(line) as [string, number, string, ...string[]];
    const [state, startedAt] = [STATES.get(letter.charAt(0)), page + after];
    return items.map((item) => ({
      id: stem + item.slice(-OWN_PART),
      code: item.slice(0, -OWN_PART),
      startedAt,
      state,
    }));
  } catch {
    return [];
  }
}

/**
 * A stored line begins with the instant from which its runs' retention counts, unless that is the same as on the line
 * before. A line that is damaged has no runs.
 */
export function decodeEntry(
  page: number,
  stored: string,
  isWanted = (_: string) => true,
): { at: number; runs: IndexedRun[] }[] {
  let at = 0;
  return stored.split("\n").flatMap((line) => {
    const cut = line.indexOf("[");
    if (cut > 0) at = Number(line.slice(0, cut));
    return isWanted(line) ? { at, runs: decodeLine(page, line.slice(cut)) } : [];
  });
}
