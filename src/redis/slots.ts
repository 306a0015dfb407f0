// On a Cluster, and behind some hosted services, the keys of one command have to share a hash slot.
import keySlot from "cluster-key-slot";
import { OWN_KEY_PREFIX } from "../base/ids.js";

/** These keys are never written. A script that names both shows whether a server keeps its keys in slots. */
export const KEYS_IN_TWO_SLOTS = [`${OWN_KEY_PREFIX}{a}`, `${OWN_KEY_PREFIX}{b}`] as const;

/** These keys are never written. Reading each of them shows whether one node serves all the slots. */
export const KEYS_IN_MANY_SLOTS = Array.from({ length: 32 }, (_, number) => `${OWN_KEY_PREFIX}{${number}}`);

export function shareSlot(one: string, other: string): boolean {
  return keySlot(one) === keySlot(other);
}

/** A prefix for Carillon's own keys that lie in the same slot as `key`. Stored data depends on this form. */
export function prefixBeside(key: string): string {
  const hasOwnTag = /^[^{]*\{[^}]+\}/.test(key);
  return `${OWN_KEY_PREFIX}${hasOwnTag ? `tagged-queue:${key}` : `queue:{${key}}`}:`;
}
