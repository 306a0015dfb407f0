// Tells the operator of queues whose workers answer in another protocol than their target names.
import type { Logger } from "../../base/logger.js";
import { MINUTE } from "../../calendar/duration.js";
import type { ProtocolName, Route } from "../../protocols/protocol.js";
import type { Batch } from "../batch.js";

export class Mismatches {
  /** The queues that are listed, each with the instant of its latest mismatch in this term. */
  readonly #listed = new Map<string, { seenAt: number; notedAt: number }>();

  constructor(private readonly log: Logger) {}

  /** For a queue that an earlier leader has listed. */
  adopt(queue: string): void {
    if (!this.#listed.has(queue)) this.#listed.set(queue, { seenAt: 0, notedAt: 0 });
  }

  /** Takes the protocol of a worker that has answered a message on the route. */
  observe({ protocol, queue }: Route, sender: ProtocolName, { commit, now }: Batch): void {
    const listed = this.#listed.get(queue);
    if (sender === protocol) {
      // Where both kinds of worker read one queue, it stays listed.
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
