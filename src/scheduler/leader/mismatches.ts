// Tells the operator about queues whose workers answer in a different protocol from their target's.
import type { Logger } from "../../base/logger.js";
import { MINUTE } from "../../calendar/duration.js";
import type { Route } from "../../protocols/route.js";
import type { Batch } from "./batch.js";

export class Mismatches {
  /** The listed queues, each with when a mismatch was last seen, and last written to the store, in this term. */
  readonly #listed = new Map<string, { seenAt: number; notedAt: number }>();

  constructor(private readonly log: Logger) {}

  /** Takes over a queue that an earlier leader listed as mismatched. */
  adopt(queue: string): void {
    if (!this.#listed.has(queue)) this.#listed.set(queue, { seenAt: 0, notedAt: 0 });
  }

  /** Call for each receipt that shows its worker's protocol, which is passed as `sender`. */
  observe({ protocol, queue }: Route, sender: string, { commit, now }: Batch): void {
    const listed = this.#listed.get(queue);
    if (sender === protocol) {
      // A recent mismatch keeps the queue listed, since workers of both protocols may be reading it.
      if (!listed || now - listed.seenAt < MINUTE) return;
      this.#listed.delete(queue);
      commit.note("workers", queue, undefined);
    } else if (listed && now - listed.notedAt < MINUTE) listed.seenAt = now;
    else {
      const reason = `they are ${sender} workers, and were sent ${protocol} messages; set protocol: ${sender}, and register the schedules again`;
      if (!listed?.seenAt) this.log.error({ queue, reason }, "a queue's workers speak another protocol");
      this.#listed.set(queue, { seenAt: now, notedAt: now });
      commit.note("workers", queue, reason);
    }
  }
}
