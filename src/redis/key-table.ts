// A table of key names that share a prefix, from which both TypeScript and Lua get their keys.

/** A name that ends in a colon is itself a prefix, and becomes a function that takes the rest. */
export type KeyTable<Names extends Record<string, string>> = { readonly base: string } & {
  readonly [Name in keyof Names]: Names[Name] extends `${string}:` ? (suffix: string) => string : string;
};

export function keysUnder<Names extends Record<string, string>>(base: string, names: Names): KeyTable<Names> {
  const entries = Object.entries(names).map(([name, key]) => [
    name,
    key.endsWith(":") ? (suffix: string) => base + key + suffix : base + key,
  ]);
  return { base, ...Object.fromEntries(entries) } as KeyTable<Names>;
}

/**
 * Puts the same table before a script's source, as `K`. The script's first key is the prefix. The table is built on every
 * call, so it has only the keys that the script uses.
 */
export function withKeyTable(names: Record<string, string>, source: string): string {
  const fields = [...new Set(source.match(/(?<=\bK\.)\w+/g))].map((name) => {
    if (!Object.hasOwn(names, name)) throw new Error(`a script uses K.${name}, which is not in its table of keys`);
    return `${name} = KEYS[1] .. "${names[name]}"`;
  });
  return `local K = { ${fields.join(", ")} }\n${source}`;
}
