import { readdirSync, readFileSync } from "node:fs";
import { ROOT } from "./command.js";

export const PAGES = [
  "README.md",
  ...readdirSync(`${ROOT}docs`)
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

/** The fenced blocks of one language in a page of the docs. */
export function blocksOf(page, language) {
  const blocks = [...readFileSync(ROOT + page, "utf8").matchAll(/^```(.*)\n([\s\S]*?)^```$/gm)];
  return blocks.filter(([, found]) => found === language).map(([, , text]) => text);
}

/** The block that a page gives as the content of the file `name`. */
export function fileIn(page, name) {
  const [text] = ["js", "ts"].flatMap((language) => blocksOf(page, `${language} title="${name}"`));
  if (text === undefined) throw new Error(`${page} has no block with the title ${name}`);
  return text;
}
