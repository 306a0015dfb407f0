// Reads a file that is named as JSON. The YAML parser alone would accept a mistake such as a bare word as text, and
// would name the wrong cause for a comment.
import { invalid } from "../base/errors.js";
import { SourceDocument } from "./document.js";

function lineAt(text: string, offset: number): string {
  return `line ${text.slice(0, offset).split("\n").length}`;
}

function refuseComments(text: string): void {
  let isInText = false;
  for (const { 0: mark, index } of text.matchAll(/\\.|"|\n|(?<!:)\/\/|\/\*|#/g)) {
    if (mark === '"' || mark === "\n") isInText = mark === '"' && !isInText;
    else if (!isInText && !mark.startsWith("\\"))
      throw invalid("", `${lineAt(text, index)} has a comment, which JSON does not allow; remove it, or use YAML`);
  }
}

/** YAML's `.nan` and `.inf` are allowed, because exports contain them. */
function checkJson(text: string): void {
  try {
    if (text.trim() !== "") JSON.parse(text.replace(/\.(?:nan|inf)\b/g, "1000"));
  } catch (error) {
    const position = /position (\d+)/.exec((error as Error).message)?.[1];
    const place = position === undefined ? "it" : lineAt(text, Number(position));
    throw invalid("", `${place} is not valid JSON, which has no trailing commas, bare words or NaN`);
  }
}

export function readJsonDocument(text: string): SourceDocument {
  try {
    const document = new SourceDocument(text);
    if (!document.isJson) checkJson(text);
    return document;
  } catch (error) {
    refuseComments(text);
    throw error;
  }
}
