// The index of ended runs. Runs that start one after another share a page, which is named by the first one's start. A page
// is a list, to which an entry is added when some of its runs end. Failed runs have pages of their own, since they are
// kept for longer. The index is thus in the order of starts, however late a run ends, and takes about 25 bytes a run.
import { digest } from "../../base/ids.js";
import { jsonText } from "../../base/json.js";
import { Cache } from "../../base/lists.js";
import type { Started } from "../../policy/retention.js";
import type { ValueOf } from "../../redis/script-arguments.js";
import type { Plan } from "../../workflow/plan.js";
import type { RunEnd } from "../../workflow/records.js";

/** What ../include/run-index.lua takes. `at` is when the runs' retention began, if that is not now. */
export const ENTRY_FIELDS = { kind: "text", page: "text", at: "text?", count: "text", text: "text" } as const;

export type Kind = "ended" | "failed";

const RUNS_PER_PAGE = 128;
/** A run that was never given a page goes on one for all that started within this many milliseconds. */
const SLOT = 64;
/** The ids of runs that start together differ only in this many characters at their end. */
const OWN_PART = 5;
/** An entry has a tag for each of its runs' tasks. If they are unknown or too many, it has this one, which fits any task. */
export const ANY_TASK = "#*";
const MOST_TAGS = 12;
const LETTERS = { SUCCESS: "S", FAILURE: "F", CANCELED: "C", SKIPPED: "K" } as const;
const STATES = new Map(Object.entries(LETTERS).map(([state, letter]) => [letter as string, state as RunEnd["state"]]));

export interface IndexedRun extends Started {
  readonly code: string;
  readonly page?: number | undefined;
  /** Undefined while the run is unfinished. */
  readonly state: RunEnd["state"] | undefined;
  /** The result of `taskTagsOf`. */
  readonly tags?: string | undefined;
}

const knownTags = new Cache<string, string>(1000);

function tagOf(task: string): string {
  return knownTags.get(task) ?? knownTags.set(task, `#${digest(task).slice(0, 5)}`);
}

export function taskTagsOf({ steps }: Plan): string {
  let tags = "";
  for (const { task } of steps) {
    const tag = tagOf(task.task);
    if (!tags.includes(tag)) tags += tag;
    if (tags.length > MOST_TAGS * tag.length) return ANY_TASK;
  }
  return tags;
}

/** Texts that an entry must hold if it has such a run, so that a script can pass over the others without parsing them. */
export function cluesFor(
  state: RunEnd["state"] | undefined,
  task: string | undefined,
  prefix: string,
): { clues: string[]; tag: string | undefined } {
  const clues = [prefix && jsonText(prefix).slice(0, -1), state && `["${LETTERS[state]}`];
  return { clues: clues.filter((clue): clue is string => Boolean(clue)), tag: task && tagOf(task) };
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

/** An entry is a JSON list of a state's letter with tags, a start, the shared part of the ids, and each run's code and own part. */
export function indexEntriesOf(runs: readonly IndexedRun[], at?: number): ValueOf<typeof ENTRY_FIELDS>[] {
  type Entry = { kind: Kind; page: number; at: number | undefined; count: number; text: string };
  const entries = new Map<string, Entry>();
  let [before, stem, entry]: [IndexedRun | undefined, string, Entry | undefined] = [undefined, "", undefined];
  for (const run of runs) {
    const { id, code, startedAt, state = "FAILURE", tags = ANY_TASK, page = startedAt - (startedAt % SLOT) } = run;
    // In a burst, most runs go into the same entry as the one before, and that spares the look-up.
    const isAlike =
      startedAt === before?.startedAt &&
      run.state === before.state &&
      run.page === before.page &&
      run.tags === before.tags;
    if (!entry || !isAlike || id.slice(0, -OWN_PART) !== stem) {
      [before, stem] = [run, id.slice(0, -OWN_PART)];
      const text = `["${LETTERS[state]}${tags}",${startedAt - page},${jsonText(stem)}`;
      entry = entries.get(page + text) ?? { kind: state === "FAILURE" ? "failed" : "ended", page, at, count: 0, text };
      entries.set(page + text, entry);
    }
    entry.text += `,${jsonText(code + id.slice(-OWN_PART))}`;
    entry.count++;
  }
  return [...entries.values()].map((one) => ({ ...one, text: `${one.text}]` }));
}

/** A stored entry begins with the instant from which its runs' retention counts. One that is damaged has no runs. */
export function decodeEntry(page: number, stored: string): { at: number; runs: IndexedRun[] } {
  const cut = stored.indexOf("[");
  try {
    const [letter, after, stem, ...items] = JSON.parse(stored.slice(cut)) as [string, number, string, ...string[]];
    const [state, startedAt] = [STATES.get(letter.charAt(0)), page + after];
    const runs = items.map((item) => ({
      id: stem + item.slice(-OWN_PART),
      code: item.slice(0, -OWN_PART),
      startedAt,
      state,
    }));
    return { at: Number(stored.slice(0, cut)), runs };
  } catch {
    return { at: 0, runs: [] };
  }
}
