// Helpers for arrays and async iterables, and a bounded cache.

/** Splits `items` into chunks of at most `count` items and `weight.max` in weight. A heavier item goes alone. */
export function* chunks<T>(
  items: readonly T[],
  count: number,
  weight?: { of: (item: T) => number; max: number },
): Generator<T[]> {
  let start = 0;
  let total = 0;
  for (const [index, item] of items.entries()) {
    const size = weight?.of(item) ?? 0;
    if (index > start && (index - start === count || (weight && total + size > weight.max))) {
      yield items.slice(start, index);
      start = index;
      total = 0;
    }
    total += size;
  }
  if (start < items.length) yield items.slice(start);
}

export function groupBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/**
 * A cache with a limit on its total weight, which evicts the oldest entries first. The lru-cache package does not suit:
 * the leader's cache of runs often empties, and each time lru-cache wipes arrays of its largest size so far.
 */
export class Cache<Key, Value> {
  readonly #entries = new Map<Key, { value: Value; weight: number }>();
  #weight = 0;

  constructor(private readonly capacity: number) {}

  get(key: Key): Value | undefined {
    return this.#entries.get(key)?.value;
  }

  set(key: Key, value: Value, weight = 1): Value {
    this.delete(key);
    this.#entries.set(key, { value, weight });
    this.#weight += weight;
    if (this.#weight > this.capacity) this.#shrink(key);
    return value;
  }

  delete(key: Key): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#weight -= entry.weight;
    this.#entries.delete(key);
  }

  // Frees a quarter of the capacity at once, since iterating a Map gets slower with each entry deleted at its start.
  #shrink(keep: Key): void {
    for (const key of this.#entries.keys()) {
      if (key === keep || this.#weight <= this.capacity * 0.75) return;
      this.delete(key);
    }
  }
}

/** Yields a group as soon as its weight reaches `most`, so a group exceeds that weight by at most one item. */
export async function* batchByWeight<T>(
  items: AsyncIterable<T>,
  weightOf: (item: T) => number,
  most: number,
): AsyncGenerator<T[]> {
  let [group, weight]: [T[], number] = [[], 0];
  for await (const item of items) {
    group.push(item);
    weight += weightOf(item);
    if (weight < most) continue;
    yield group;
    [group, weight] = [[], 0];
  }
  if (group.length > 0) yield group;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function* mapEach<T, Mapped>(items: AsyncIterable<T>, map: (item: T) => Mapped): AsyncGenerator<Mapped> {
  for await (const item of items) yield map(item);
}
