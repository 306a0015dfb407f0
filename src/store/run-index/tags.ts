// Tags are short digests of a run's tasks and of its error. The index has them, so that a search need not read every run.
// Two texts may have the same tag, so a run that is found by one is still read and checked.
import { digest } from "../../base/ids.js";
import { Cache } from "../../base/lists.js";
import { errorPattern } from "../../workflow/error-pattern.js";
import type { Plan } from "../../workflow/plan.js";
import type { RunEnd } from "../../workflow/records.js";

/** Stands for all tags, if a run's are unknown or too many. */
export const ANY_TAG = "#*";
const MOST_TASKS = 12;
const DIGITS = 5;

const known = new Cache<string, string>(1000);

function tagOf(text: string): string {
  return known.get(text) ?? known.set(text, `#${digest(text).slice(0, DIGITS)}`);
}

export function tagsOfRun({ steps }: Plan, { state, error = "" }: RunEnd): string {
  let tags = "";
  for (const { task } of steps) {
    const tag = tagOf(task.task);
    if (!tags.includes(tag)) tags += tag;
    if (tags.length > MOST_TASKS * tag.length) return ANY_TAG;
  }
  return state === "FAILURE" ? tags + tagOf(errorPattern(error)) : tags;
}

/** The tags that a run must have. `error` is a pattern. */
export function tagsWanted(task: string | undefined, error: string | undefined): string[] {
  return [task, error].flatMap((text) => (text === undefined ? [] : tagOf(text)));
}
