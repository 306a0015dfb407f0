import { readFileSync } from "node:fs";
import { ROOT } from "./command.js";

/** The fenced blocks of one language in a page of the docs. */
export function blocksOf(page, language) {
  const blocks = [...readFileSync(ROOT + page, "utf8").matchAll(/^```(.*)\n([\s\S]*?)^```$/gm)];
  return blocks.filter(([, found]) => found === language).map(([, , text]) => text);
}
