// The types that hold parsed JSON.

/** A floating-point number with a whole value, which a JavaScript number cannot tell from an integer. */
export class WholeFloat {
  constructor(readonly value: number) {}
}

export type Json = null | boolean | number | bigint | string | WholeFloat | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not `=== Object.prototype`: test runners such as Jest make objects in another realm.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function float(value: number): number | WholeFloat {
  return Number.isInteger(value) ? new WholeFloat(value) : value;
}

export function integer(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** A long JSON value that is kept as unparsed text, since it may never be needed. */
export class RawJson {
  constructor(readonly text: string) {}
}
