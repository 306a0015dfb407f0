/** Cuts `items` into runs of at most `count`, and of at most `weight` in total unless one alone weighs more. */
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

/** Remembers values up to a total weight, and forgets the one that was stored longest ago first. */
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
    this.#weight -= this.#entries.get(key)?.weight ?? 0;
    this.#entries.delete(key);
  }

  // A quarter goes at once: walking a Map from its start gets slower with every entry deleted there.
  #shrink(keep: Key): void {
    for (const key of this.#entries.keys()) {
      if (key === keep || this.#weight <= this.capacity * 0.75) return;
      this.delete(key);
    }
  }
}

/** Gathers items until they weigh `most`, so that a group passes that by one item at most. */
export async function* gathered<T>(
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
