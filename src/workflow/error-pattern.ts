// Says which errors are alike, so that failures can be grouped. The index of runs holds digests of these patterns, so a
// change to them is a change of format.
import { shorten } from "../base/text.js";

const LONGEST = 200;
/** A word with a digit or an @ is likely an id, a time or an address. An HTTP status, or a name such as S3, is not. */
const WORD = /(?:HTTP|status|status code|answered|replied) \d{3}\b|[\w@]+(?:[.:+-][\w@]+)*/g;

/** The error's first line, with "…" for each word that differs from run to run. The pattern of a pattern is itself. */
export function errorPattern(error: string): string {
  const [line = ""] = error.slice(0, 1000).trimStart().split("\n", 1);
  const general = line.replace(WORD, (word) => (/[\d@]/.test(word) && !/ |^[A-Z]{1,3}\d$/.test(word) ? "…" : word));
  // Only whole words are kept, since half of one could be read differently.
  const short = general.length > LONGEST ? general.slice(0, LONGEST).replace(/\s\S*$/, "") : general;
  return shorten(short.trim(), LONGEST).toWellFormed() || "…";
}
