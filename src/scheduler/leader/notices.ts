// Lists the problems that hold work up, for `status` and `doctor`, and removes each one when it is over.
import type { Committer } from "./batch.js";

const KINDS = ["target", "store", "retention", "unattended", "alert"] as const;

type Kind = (typeof KINDS)[number];

export function isNotice(kind: string): kind is Kind {
  return KINDS.includes(kind as Kind);
}

export class Notices {
  /** The reason for each listed name. It is undefined for a name that was adopted from the store. */
  readonly #listed: Record<Kind, Map<string, string | undefined>> = {
    target: new Map(),
    store: new Map(),
    retention: new Map(),
    unattended: new Map(),
    alert: new Map(),
  };

  constructor(private readonly committer: Committer) {}

  forget(): void {
    for (const names of Object.values(this.#listed)) names.clear();
  }

  adopt(kind: Kind, name: string): void {
    this.#listed[kind].set(name, undefined);
  }

  namesOf(kind: Kind): string[] {
    return [...this.#listed[kind].keys()];
  }

  async raise(kind: Kind, name: string, reason: string): Promise<void> {
    if (this.#listed[kind].get(name) === reason) return;
    if (await this.#write(kind, name, reason)) this.#listed[kind].set(name, reason);
  }

  async lift(kind: Kind, name: string): Promise<void> {
    if (this.#listed[kind].has(name) && (await this.#write(kind, name, undefined))) this.#listed[kind].delete(name);
  }

  async #write(kind: Kind, name: string, reason: string | undefined): Promise<boolean> {
    const batch = this.committer.newBatch();
    batch.commit.note(kind, name, reason);
    return (await this.committer.commit(batch)) !== undefined;
  }
}
