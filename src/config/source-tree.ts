// A parsed YAML document, reduced to what is read of it. It takes a fraction of the memory of the library's own nodes.
import { isAlias, isMap, isSeq, type Node, type Scalar } from "yaml";

interface Placed {
  readonly offset: number;
  readonly anchor?: string;
}

export interface SourceScalar extends Placed {
  readonly value: unknown;
  /** How a value other than text is spelt. */
  readonly source?: string | undefined;
  /** Set for a `<<` without quotes. */
  readonly isMerge?: true;
}

interface SourceList extends Placed {
  readonly items: readonly SourceNode[];
}

export interface SourceMap extends Placed {
  /** Each key is followed by its value. */
  readonly entries: readonly SourceNode[];
}

interface SourceAlias extends Placed {
  readonly alias: string;
}

export type PresentNode = SourceScalar | SourceList | SourceMap | SourceAlias;
export type SourceNode = PresentNode | null;

function contentOf(node: Node): PresentNode {
  const offset = node.range?.[0] ?? 0;
  if (isAlias(node)) return { offset, alias: node.source };
  if (isSeq(node)) return { offset, items: node.items.map(treeOf) };
  if (isMap(node)) {
    const entries = new Array<SourceNode>(node.items.length * 2);
    let index = 0;
    for (const { key, value } of node.items) {
      entries[index++] = treeOf(key);
      entries[index++] = treeOf(value);
    }
    return { offset, entries };
  }
  const { value, source, type } = node as Scalar;
  if (typeof value !== "string") return { offset, value, source };
  // The library builds quoted text a character at a time, and V8 keeps every piece until the text is first searched.
  if (type === "QUOTE_DOUBLE") /^/.test(value);
  return value === "<<" && type === "PLAIN" ? { offset, value, isMerge: true } : { offset, value };
}

export function treeOf(given: unknown): SourceNode {
  if (given === null || given === undefined) return null;
  const node = given as Node;
  return node.anchor ? { ...contentOf(node), anchor: node.anchor } : contentOf(node);
}
