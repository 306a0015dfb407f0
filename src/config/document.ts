// Turns YAML or JSON into plain values without losing digits, and finds the line on which a field stands.
// No message here quotes the source: it can hold passwords.
import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type Scalar,
  type YAMLMap,
} from "yaml";
import { type CarillonError, invalid, quote } from "../base/errors.js";
import { float, integer, isObject } from "../base/json.js";
import { camelCase } from "../base/schema.js";

/** Keys whose value is text even if it looks like a number: `code: 007` is "007". */
const TEXT_KEYS = new Set([
  "token",
  "sentinelPassword",
  "readToken",
  "name",
  "code",
  "task",
  "queue",
  "target",
  "cron",
  "namespace",
  "defaultQueue",
  "masterName",
]);
/** Under these keys lie the user's own values, in which no key is special. */
const DATA_KEYS = new Set(["args", "kwargs", "headers"]);
const DEEPEST = 200;
/** Causes that the parser's own words would hide, by the look of the line. */
const HINTS: [RegExp, string][] = [
  [/\bcron\s*:\s*(?:@|\*[\s/,])/, 'text that begins with * or @ must be in quotes, as in cron: "*/5 * * * *"'],
  [/^\s*```/, "this is a Markdown fence; remove the lines with ```"],
  [/:\u00a0|^ *\u00a0/, "it has a non-breaking space where an ordinary one is needed"],
];

type Role = "text" | "data" | "setting";

export class SourceDocument {
  readonly value: unknown;
  readonly #lines = new LineCounter();
  readonly #document: Document;
  readonly #anchors = new Map<string, Node>();
  readonly #aliases = new Map<Node, Node>();
  /** Aliases may multiply a document a good deal, but not without bound. */
  #nodesLeft: number;

  /** `key` is the one under which the text would stand in a file, if it is only a part of one. */
  constructor(
    private readonly text: string,
    key = "",
  ) {
    this.#nodesLeft = Math.min(100_000 + 20 * text.length, 20_000_000);
    const options = {
      lineCounter: this.#lines,
      intAsBigInt: true,
      uniqueKeys: false,
      prettyErrors: false,
      schema: "core",
      resolveKnownTags: false,
    };
    this.#document = parseDocument(text, options);
    const [error] = [
      ...this.#document.errors,
      ...this.#document.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED"),
    ];
    if (error) {
      const cause = error.code === "MULTIPLE_DOCS" ? "a second document begins here; a file holds one" : error.message;
      throw this.#fault(error.pos[0], cause.replace(/: .*$/s, ""));
    }
    this.value = this.#read(this.#document.contents, roleOf(key, "setting"), 0);
  }

  /** The line of a field such as `schedules[2].run.args[0]`, or of as much of it as the document has. */
  lineOf(field: string): number | undefined {
    let node: unknown = this.#document.contents;
    let offset: number | undefined;
    for (const [, index, key = ""] of field.matchAll(/\[(\d+)\]|([^.[\]]+)/g)) {
      node = this.#aliases.get(node as Node) ?? node;
      const pair = isMap(node) ? node.items.find((item) => camelCase(String(item.key)) === camelCase(key)) : undefined;
      const found = index !== undefined && isSeq(node) ? node.items[Number(index)] : pair?.key;
      if (!found) break;
      offset = (found as Node).range?.[0];
      node = pair ? pair.value : found;
    }
    return offset === undefined ? undefined : this.#lines.linePos(offset).line;
  }

  #fault(offset: number, cause: string): CarillonError {
    const { line } = this.#lines.linePos(offset);
    const source = this.text.slice(this.#lines.lineStarts[line - 1], this.#lines.lineStarts[line]);
    return invalid("", `line ${line}: ${HINTS.find(([look]) => look.test(source))?.[1] ?? cause}`);
  }

  #read(given: unknown, role: Role, depth: number): unknown {
    if (given === null || given === undefined) return null;
    const node = given as Node;
    const offset = node.range?.[0] ?? 0;
    if (--this.#nodesLeft < 0) throw this.#fault(offset, "aliases expand the file past the limit; write fewer of them");
    if (depth > DEEPEST)
      throw this.#fault(offset, `values are nested deeper than ${DEEPEST}, or an alias refers to itself`);
    if (isAlias(node)) {
      const target = this.#aliases.get(node) ?? this.#anchors.get(node.source);
      if (!target)
        throw this.#fault(
          offset,
          "text that begins with * is read as an alias, and no anchor has that name; put it in quotes",
        );
      this.#aliases.set(node, target);
      return this.#read(target, role, depth + 1);
    }
    // A name may be anchored twice. Passing the first again, through an alias, must not bring it back.
    if (node.anchor && offset >= (this.#anchors.get(node.anchor)?.range?.[0] ?? 0))
      this.#anchors.set(node.anchor, node);
    if (isSeq(node)) return node.items.map((item) => this.#read(item, role === "data" ? role : "setting", depth + 1));
    return isMap(node) ? this.#readMap(node, role, depth) : readScalar(node as Scalar, role);
  }

  #readMap(node: YAMLMap, role: Role, depth: number): object {
    const own = new Map<string, unknown>();
    const merged = new Map<string, unknown>();
    for (const pair of node.items) {
      const offset = (pair.key as Node | null)?.range?.[0] ?? node.range?.[0] ?? 0;
      const key = this.#read(pair.key, "text", depth + 1);
      if (typeof key !== "string") throw this.#fault(offset, "a key must be text");
      if (key === "<<" && isScalar(pair.key) && pair.key.type === "PLAIN") {
        for (const source of [this.#read(pair.value, role, depth + 1)].flat()) {
          if (!isObject(source)) throw this.#fault(offset, "<< merges maps only");
          for (const [name, value] of Object.entries(source)) if (!merged.has(name)) merged.set(name, value);
        }
      } else if (own.has(key)) throw this.#fault(offset, `the key ${quote(key)} is given twice`);
      else own.set(key, this.#read(pair.value, roleOf(key, role), depth + 1));
    }
    return Object.fromEntries([...merged, ...own]);
  }
}

function roleOf(key: string, outer: Role): Role {
  if (outer === "data" || DATA_KEYS.has(key)) return "data";
  return TEXT_KEYS.has(camelCase(key)) ? "text" : "setting";
}

function readScalar({ value, source }: Scalar, role: Role): unknown {
  if (role === "text" && value !== null && typeof value !== "string") return source;
  if (typeof value === "bigint") return integer(value);
  return typeof value === "number" ? float(value) : value;
}

/** YAML would read a slip in JSON, such as a bare word, as text. Its `.nan` and `.inf`, which exports hold, may pass. */
export function checkJson(text: string): void {
  try {
    if (text.trim() !== "") JSON.parse(text.replace(/\.(?:nan|inf)\b/g, "1000"));
  } catch (error) {
    const position = /position (\d+)/.exec((error as Error).message)?.[1];
    const place = position === undefined ? "it" : `line ${text.slice(0, Number(position)).split("\n").length}`;
    throw invalid("", `${place} is not valid JSON, which has no comments, trailing commas, bare words or NaN`);
  }
}
