import { inWords, notesOn } from "../../src/calendar/explain.js";
import { nextRuns } from "../../src/calendar/next-runs.js";
import { readTiming } from "../../src/calendar/read-timing.js";

export const iso = (instant) => new Date(instant).toISOString().replace(".000", "");
export const runs = (when, after, count) => nextRuns(when, { after, count }).map(iso);
export const timingOf = (when) => readTiming(when, { code: "", timezone: "UTC", bareNumbers: "refused" });
export const wordsOf = (when) => inWords(timingOf(when), "");
export const notesOf = (when) => notesOn(timingOf(when), "");
