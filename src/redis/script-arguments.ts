// Named arguments for Lua scripts. A caller declares their shape once. The shape gives the arguments' TypeScript type,
// the code that flattens them into KEYS and ARGV, and the Lua that reads them back into the table `args`.
import type { Argument } from "./script-call.js";

/** What a caller gives for each kind of field. A kind that ends in "?" may be left out, and is then nil in Lua. */
interface Kinds {
  /** The value is passed in KEYS, as a Cluster and an ACL require of a key. */
  key: string;
  "key?": string | undefined;
  /** Lua gets a string, also for a number. This is the kind for values that a script only passes on. */
  text: Argument;
  /** Empty text counts as left out. */
  "text?": Argument | undefined;
  number: number;
  "number?": number | undefined;
  flag: boolean;
}

type TextFields = Readonly<Record<string, "text" | "text?">>;

/**
 * A list of items that Lua gets as `count` and a list for each field, in which a value that is left out is empty text.
 * That is several times quicker than a table for each item, and a whole column can be passed to a command.
 */
export class Columns<const F extends TextFields> {
  constructor(readonly fields: F) {}
}

/** A kind, a list of items of one shape, or named fields. */
type Shape = keyof Kinds | readonly [Shape] | Columns<TextFields> | Fields;
export interface Fields {
  readonly [name: string]: Shape;
}

type OptionalNames<F> = { [Name in keyof F]: F[Name] extends `${string}?` ? Name : never }[keyof F];

export type ValueOf<S> = S extends keyof Kinds
  ? Kinds[S]
  : S extends readonly [infer Item]
    ? readonly ValueOf<Item>[]
    : S extends Columns<infer Item>
      ? readonly ValueOf<Item>[]
      : { readonly [Name in Exclude<keyof S, OptionalNames<S>>]: ValueOf<S[Name]> } & {
          readonly [Name in OptionalNames<S>]?: ValueOf<S[Name]>;
        };

export type Writer<Value = never> = (value: Value, keys: string[], argv: Argument[]) => void;

/** The kinds that always take exactly one place, in KEYS or in ARGV. */
type FixedKind = Exclude<keyof Kinds, "key?">;

/** For each of those: how a value is written, and the Lua expression that reads it from its place. */
const FIXED: { [Kind in FixedKind]: { write: Writer<Kinds[Kind]>; read: (place: string) => string } } = {
  key: { write: (key, keys) => keys.push(key), read: (place) => place },
  text: { write: (text, _, argv) => argv.push(text), read: (place) => place },
  "text?": { write: (text, _, argv) => argv.push(text ?? ""), read: (place) => `${place} ~= "" and ${place} or nil` },
  number: { write: (number, _, argv) => argv.push(number), read: (place) => `tonumber(${place})` },
  "number?": {
    write: (number, _, argv) => argv.push(number ?? ""),
    read: (place) => `${place} ~= "" and tonumber(${place}) or nil`,
  },
  flag: { write: (flag, _, argv) => argv.push(flag ? 1 : 0), read: (place) => `${place} == "1"` },
};

function isFixed(shape: Shape): shape is FixedKind {
  return typeof shape === "string" && shape !== "key?";
}

function isList(shape: Shape): shape is readonly [Shape] {
  return Array.isArray(shape);
}

/** The fixed fields travel first, so that Lua can read them all with one table constructor. */
function splitFields(fields: Fields): { fixed: [string, FixedKind][]; others: [string, Shape][] } {
  const entries = Object.entries(fields);
  return {
    fixed: entries.filter((entry): entry is [string, FixedKind] => isFixed(entry[1])),
    others: entries.filter(([, shape]) => !isFixed(shape)),
  };
}

/** A list travels as its length followed by its items. An optional key travels as a list of no key or one. */
export function writerOf(shape: Shape): Writer {
  if (isFixed(shape)) return FIXED[shape].write;
  if (shape === "key?") {
    return (key: string | undefined, keys, argv) => {
      argv.push(key === undefined ? 0 : 1);
      if (key !== undefined) keys.push(key);
    };
  }
  if (shape instanceof Columns) {
    const names = Object.keys(shape.fields);
    return (items: readonly Record<string, Argument | undefined>[], _, argv) => {
      argv.push(items.length);
      for (const name of names) for (const item of items) argv.push(item[name] ?? "");
    };
  }
  if (isList(shape)) {
    const writeItem = writerOf(shape[0]);
    return (items: readonly never[], keys, argv) => {
      argv.push(items.length);
      for (const item of items) writeItem(item, keys, argv);
    };
  }
  const { fixed, others } = splitFields(shape);
  const fields = [...fixed, ...others].map(([name, field]) => ({ name, write: writerOf(field) }));
  return (value: Record<string, never>, keys, argv) => {
    for (const { name, write } of fields) write(value[name] as never, keys, argv);
  };
}

/** The Lua expressions for the next values of these kinds, and the statements that then move on past them. */
function readFixed(kinds: readonly FixedKind[]): { values: string[]; moveOn: string } {
  let [keys, others] = [0, 0];
  const values = kinds.map((kind) =>
    FIXED[kind].read(kind === "key" ? `KEYS[keysRead + ${++keys}]` : `ARGV[read + ${++others}]`),
  );
  const moveOn = (keys > 0 ? `keysRead = keysRead + ${keys} ` : "") + (others > 0 ? `read = read + ${others}` : "");
  return { values, moveOn };
}

/**
 * The Lua statements that read the next value into `target`. They call no function of their own, since a call for each
 * field made the busiest scripts a tenth slower. `depth` keeps the names of nested locals apart.
 */
function readInto(target: string, shape: Shape, depth: number): string {
  const [table, index] = [`table${depth}`, `index${depth}`];
  const repeated = (body: string): string => `read = read + 1 for ${index} = 1, ARGV[read] do ${body} end`;
  if (isFixed(shape)) {
    const { values, moveOn } = readFixed([shape]);
    return `${target} = ${values[0]} ${moveOn}`;
  }
  if (shape === "key?") return repeated(readInto(target, "key", depth + 1));
  if (shape instanceof Columns) {
    const columns = Object.keys(shape.fields).map((name) => `${name} = take(count)`);
    return `do local count = takeCount() ${target} = { count = count, ${columns.join(", ")} } end`;
  }
  if (isList(shape) && shape[0] === "text") return `${target} = take(takeCount())`;
  if (isList(shape))
    return `do local ${table} = {} ${repeated(readInto(`${table}[${index}]`, shape[0], depth + 1))} ${target} = ${table} end`;
  const { fixed, others } = splitFields(shape);
  const { values, moveOn } = readFixed(fixed.map(([, kind]) => kind));
  // Naming the other fields too gives the table its final size at once.
  const entries = [...fixed, ...others].map(([name], place) => `${name} = ${values[place] ?? "nil"}`);
  const rest = others.map(([name, field]) => readInto(`${table}.${name}`, field, depth + 1));
  return `do local ${table} = { ${entries.join(", ")} } ${moveOn} ${rest.join(" ")} ${target} = ${table} end`;
}

/** Reads the next `count` values as a list. `unpack` is far quicker than a loop, but takes a few thousand at most. */
const TAKE = [
  "local function takeCount() read = read + 1 return tonumber(ARGV[read]) end",
  "local function take(count)",
  "local values = { unpack(ARGV, read + 1, read + (count < 4000 and count or 4000)) }",
  "for index = 4001, count do values[index] = ARGV[read + index] end",
  "read = read + count return values end",
].join(" ");

/** Returns the Lua that defines `args`. It must come first in a script. */
export function argumentsLua(fields: Fields): string {
  return `local args do local KEYS, ARGV, keysRead, read = KEYS, ARGV, 0, 0 ${TAKE} ${readInto("args", fields, 0)} end\n`;
}
