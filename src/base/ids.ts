import { createHash, randomFillSync } from "node:crypto";

const ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz";
const pool = Buffer.alloc(4096);
let used = pool.length;

/** Each character carries five random bits. The id is safe in a URL, a shell and a key pattern. */
export function randomId(length: number): string {
  if (used + length > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  for (let i = used; i < used + length; i++) pool[i] = ALPHABET.charCodeAt((pool[i] as number) & 31);
  used += length;
  return pool.toString("latin1", used - length, used);
}

export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 32);
}

/** A number from 0 up to 1 that is the same for the same text, in every process and release. */
export function stableFraction(text: string): number {
  return createHash("sha256").update(text).digest().readUIntBE(0, 6) / 2 ** 48;
}

/** The name of every key and channel that Carillon owns begins with this. */
export const OWN_KEY_PREFIX = "carillon:";
