// Parses a document whose top-level keys hold long lists. The `yaml` library keeps every token and node until the
// document ends, which takes over a hundred times the text's size. This code takes a list's finished items from the
// parser as it goes.
import { Composer, type CST, type Document, isSeq, Lexer, Parser, type YAMLError } from "yaml";
import { type SourceNode, treeOf } from "./source-tree.js";

type ListToken = CST.BlockSequence | CST.FlowCollection;

export const YAML_OPTIONS = {
  intAsBigInt: true,
  uniqueKeys: false,
  prettyErrors: false,
  schema: "core",
  resolveKnownTags: false,
} as const;

/** The parser may yet add to a list's last item, and move a comment to the one before it. */
const UNFINISHED = 2;

export function firstFault({ errors, warnings }: Document): YAMLError | undefined {
  return errors[0] ?? warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
}

/** Undefined unless the tokens are one document without a fault. */
function compose(tokens: Iterable<CST.Token>): Document | undefined {
  const [document, second] = new Composer(YAML_OPTIONS).compose(tokens);
  return document && !second && !firstFault(document) ? document : undefined;
}

function isList(token: CST.Token | undefined): token is ListToken {
  return token?.type === "block-seq" || (token?.type === "flow-collection" && token.start.source === "[");
}

/** Removes the finished items of `list`, except for the first. Undefined if they have a fault. */
function takeItems(list: ListToken): SourceNode[] | undefined {
  const { offset, indent } = list;
  const items = list.items.splice(1, list.items.length - 1 - UNFINISHED);
  // Between brackets, each of these items begins with a comma, so something has to come before them.
  const filler = { start: [], value: { type: "scalar", offset, indent, source: "~" } };
  const end = [{ type: "flow-seq-end", offset, indent, source: "]" }];
  const part = list.type === "block-seq" ? { ...list, items } : { ...list, items: [filler, ...items], end };
  // Only when a parser closes a list in brackets does it settle which of the items are keys.
  const parser = new Parser();
  parser.stack.push({ type: "document", offset, start: [] }, part as ListToken);
  const contents = compose(parser.end())?.contents;
  if (!isSeq(contents) || contents.items.length !== part.items.length) return undefined;
  return contents.items.slice(-items.length).map(treeOf);
}

/** Puts the items that were taken, which are listed by their list's offset, back behind each list's first. */
function rejoin(root: SourceNode, taken: ReadonlyMap<number, SourceNode[]>): SourceNode | undefined {
  if (taken.size === 0) return root;
  if (!root || !("entries" in root)) return undefined;
  let found = 0;
  const entries = root.entries.map((node, index) => {
    const middle = node && index % 2 === 1 && taken.get(node.offset);
    if (!middle || !("items" in node)) return node;
    found++;
    return { ...node, items: node.items.slice(0, 1).concat(middle, node.items.slice(1)) };
  });
  return found === taken.size ? { ...root, entries } : undefined;
}

function parse(text: string, itemsAtATime: number): SourceNode | undefined {
  const parser = new Parser();
  const tokens: CST.Token[] = [];
  const taken = new Map<number, SourceNode[]>();
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      // This directive changes what the items' tags mean.
      if (token.type === "directive" && token.source.startsWith("%TAG")) return undefined;
      tokens.push(token);
    }
    // The stack holds the document, its top-level map, and the value that is being parsed.
    const list = parser.stack[2];
    if (!isList(list) || list.items.length <= itemsAtATime + UNFINISHED) continue;
    const items = takeItems(list);
    if (!items) return undefined;
    if (!taken.get(list.offset)?.push(...items)) taken.set(list.offset, items);
  }
  const document = compose([...tokens, ...parser.end()]);
  return document && rejoin(treeOf(document.contents), taken);
}

/**
 * Gives the tree that parsing the text in one piece would give. Undefined if the text has a fault, since only a parse in
 * one piece says for certain which fault is the first.
 */
export function parseInParts(text: string, itemsAtATime: number): SourceNode | undefined {
  // The parser looks up a debugging switch in the environment for every token, which takes a quarter of its time unless
  // the environment is an ordinary object.
  const { env } = process;
  process.env = { ...env };
  try {
    return parse(text, itemsAtATime);
  } finally {
    process.env = env;
  }
}
