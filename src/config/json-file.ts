// Reads a file that may be JSON. The YAML parser alone would take a bare word or a comment for text.
import { invalid } from "../base/errors.js";
import { SourceDocument } from "./document.js";

function lineAt(text: string, offset: number): string {
  return `line ${text.slice(0, offset).split("\n").length}`;
}

/** The marks are quotes, escapes and line breaks, and the start of a comment. */
const MARKS = { json: /\\.|"|\n|(?<!:)\/\/|\/\*|#/g, yaml: /\\.|"|\n|(?<=^|\s)#[^"\n]*|(?<![\w:/.])\/[/*]/g };

function refuseComments(text: string, language: keyof typeof MARKS): void {
  let isInText = false;
  for (const { 0: mark, index } of text.matchAll(MARKS[language])) {
    if (mark === '"' || mark === "\n") isInText = mark === '"' && !isInText;
    else if (!isInText && (mark.startsWith("/") || (mark === "#" && language === "json")))
      throw invalid(
        "",
        `${lineAt(text, index)} has a comment, which JSON does not allow; remove it, or use YAML and its #`,
      );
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

export function readDocument(text: string, path: string): SourceDocument {
  const isNamedJson = /\.json$/i.test(path);
  if (!isNamedJson && !/\.json[c5]$/i.test(path) && !/^\s*\{\s*["/]/.test(text)) return new SourceDocument(text);
  let document: SourceDocument | undefined;
  try {
    document = new SourceDocument(text);
    if (isNamedJson && !document.isJson) checkJson(text);
    return document;
  } finally {
    // A comment is the likelier cause of any other fault, so its error takes that one's place.
    if (!document?.isJson) refuseComments(text, isNamedJson ? "json" : "yaml");
  }
}
