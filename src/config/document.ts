// Parses YAML or JSON into plain values without losing digits, and finds the line of a field. Error messages must not
// quote the source, which can hold passwords.
import { LineCounter, parseDocument } from "yaml";
import { type CarillonError, invalid, quote } from "../base/errors.js";
import { float, integer, isObject } from "../base/json.js";
import { camelCase } from "../base/schema.js";
import { firstFault, parseInParts, YAML_OPTIONS } from "./long-lists.js";
import { readPlainJson } from "./plain-json.js";
import { type Role, roleOf, roleOfItems } from "./roles.js";
import { type PresentNode, type SourceMap, type SourceNode, type SourceScalar, treeOf } from "./source-tree.js";

const DEEPEST = 200;
/** So few that the garbage collector frees their tokens in its young generation, which is cheap. */
const ITEMS_AT_A_TIME = 8;
/** Clearer messages for common mistakes. One replaces the parser's message if its pattern matches the faulty line. */
const HINTS: [RegExp, string][] = [
  [/\bcron\s*:\s*(?:@|\*[\s/,])/, 'text that begins with * or @ must be in quotes, as in cron: "*/5 * * * *"'],
  [/^\s*\/[/*]/, "a comment in YAML begins with #, and JSON has none"],
  [/\burl\s*:\s*\w+:.*\{task\}/, "a URL with {task} must be in quotes here"],
  [/^\s*```/, "this is a Markdown fence; remove the lines with ```"],
  [/:\u00a0|^ *\u00a0/, "it has a non-breaking space where an ordinary one is needed"],
];

export class SourceDocument {
  readonly value: unknown;
  /** Whether the text is already known to be valid JSON. */
  readonly isJson: boolean;
  readonly #anchors = new Map<string, PresentNode>();
  readonly #aliases = new Map<SourceNode, PresentNode>();
  #root: SourceNode | undefined;
  #lines: LineCounter | undefined;
  /** Limits how far aliases can expand the document. */
  #nodesLeft: number;

  /**
   * If the text is a single value and not a whole file, `key` is the key that the value would have in a file.
   * `itemsAtATime` changes only the cost. With "all", the text is parsed as YAML in one piece, whatever it holds.
   */
  constructor(
    private readonly text: string,
    key = "",
    private readonly itemsAtATime: number | "all" = ITEMS_AT_A_TIME,
  ) {
    this.#nodesLeft = Math.min(100_000 + 20 * text.length, 20_000_000);
    const role = roleOf(key, "setting");
    const json = itemsAtATime === "all" ? undefined : readPlainJson(text, role, DEEPEST);
    this.isJson = json !== undefined;
    this.value = json ?? this.#read(this.#tree(), role, 0);
  }

  /** The line of a field such as `schedules[2].run.args[0]`, or of its nearest ancestor that the document has. */
  lineOf(field: string): number | undefined {
    let node = this.#tree();
    let offset: number | undefined;
    for (const [, index, key = ""] of field.matchAll(/\[(\d+)\]|([^.[\]]+)/g)) {
      node = this.#aliases.get(node) ?? node;
      const entries = node && "entries" in node ? node.entries : [];
      const at = entries.findIndex((one, place) => place % 2 === 0 && camelCase(nameOf(one)) === camelCase(key));
      const found = index !== undefined && node && "items" in node ? node.items[Number(index)] : entries[at];
      if (!found) break;
      offset = found.offset;
      node = at < 0 ? found : (entries[at + 1] ?? null);
    }
    return offset === undefined ? undefined : this.#lineCounter().linePos(offset).line;
  }

  #tree(): SourceNode {
    if (this.#root === undefined && this.itemsAtATime !== "all")
      this.#root = parseInParts(this.text, this.itemsAtATime);
    if (this.#root === undefined) this.#root = this.#parseWhole();
    return this.#root;
  }

  #lineCounter(): LineCounter {
    if (!this.#lines) {
      this.#lines = new LineCounter();
      this.#lines.addNewLine(0);
      for (const { index } of this.text.matchAll(/\n/g)) this.#lines.addNewLine(index + 1);
    }
    return this.#lines;
  }

  #parseWhole(): SourceNode {
    const document = parseDocument(this.text, YAML_OPTIONS);
    const error = firstFault(document);
    if (!error) return treeOf(document.contents);
    const cause = error.code === "MULTIPLE_DOCS" ? "a second document begins here; a file holds one" : error.message;
    throw this.#fault(error.pos[0], cause.replace(/(?<! ): .*$/s, ""));
  }

  #fault(offset: number, cause: string): CarillonError {
    const lines = this.#lineCounter();
    const { line } = lines.linePos(offset);
    const source = this.text.slice(lines.lineStarts[line - 1], lines.lineStarts[line]);
    return invalid("", `line ${line}: ${HINTS.find(([look]) => look.test(source))?.[1] ?? cause}`);
  }

  #read(node: SourceNode, role: Role, depth: number): unknown {
    if (node === null) return null;
    const { offset } = node;
    if (--this.#nodesLeft < 0) throw this.#fault(offset, "aliases expand the file past the limit; write fewer of them");
    if (depth > DEEPEST)
      throw this.#fault(offset, `values are nested deeper than ${DEEPEST}, or an alias refers to itself`);
    if ("alias" in node) {
      const target = this.#aliases.get(node) ?? this.#anchors.get(node.alias);
      if (!target)
        throw this.#fault(
          offset,
          "text that begins with * is read as an alias, and no anchor has that name; put it in quotes",
        );
      this.#aliases.set(node, target);
      return this.#read(target, role, depth + 1);
    }
    // An anchor's name may be defined twice. Revisiting the first definition through an alias must not restore it.
    if (node.anchor && offset >= (this.#anchors.get(node.anchor)?.offset ?? 0)) this.#anchors.set(node.anchor, node);
    if ("items" in node) return node.items.map((item) => this.#read(item, roleOfItems(role), depth + 1));
    return "entries" in node ? this.#readMap(node, role, depth) : readScalar(node, role);
  }

  #readMap({ entries, offset: start }: SourceMap, role: Role, depth: number): object {
    const own = new Map<string, unknown>();
    let merged: Map<string, unknown> | undefined;
    for (let index = 0; index < entries.length; index += 2) {
      const [keyNode, valueNode] = [entries[index] ?? null, entries[index + 1] ?? null];
      const offset = keyNode?.offset ?? start;
      const key = this.#read(keyNode, "text", depth + 1);
      if (typeof key !== "string") throw this.#fault(offset, "a key must be text");
      if (keyNode && "isMerge" in keyNode) {
        merged ??= new Map();
        for (const source of [this.#read(valueNode, role, depth + 1)].flat()) {
          if (!isObject(source)) throw this.#fault(offset, "<< merges maps only");
          for (const [name, value] of Object.entries(source)) if (!merged.has(name)) merged.set(name, value);
        }
      } else if (own.has(key)) throw this.#fault(offset, `the key ${quote(key)} is given twice`);
      else own.set(key, this.#read(valueNode, roleOf(key, role), depth + 1));
    }
    return Object.fromEntries(merged ? [...merged, ...own] : own);
  }
}

function nameOf(key: SourceNode): string {
  return key && "alias" in key ? `*${key.alias}` : String((key as SourceScalar).value);
}

function readScalar({ value, source }: SourceScalar, role: Role): unknown {
  if (role === "text" && value !== null && typeof value !== "string") return source;
  if (typeof value === "bigint") return integer(value);
  return typeof value === "number" ? float(value) : value;
}
