// Exports schedules with their progress, so that applying the export elsewhere continues from the same position.
import { messageOf } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import type { Logger } from "../../base/logger.js";
import { scan, startingWith } from "../../redis/reading/scan.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import { listEntries } from "../../store/schedules/code-index.js";
import { decodeRecord, encodeLine, scoreText } from "../../store/schedules/records.js";
import type { Shard } from "../../store/shard.js";
import type { Store } from "../../store/store.js";
import { asWritten } from "../../workflow/as-written.js";
import { routesOf } from "../../workflow/body.js";
import { mismatchedTargets, workflowFor } from "../../workflow/portable.js";
import type { Progress } from "../../workflow/progress.js";
import { dateOf } from "../views.js";

export class Export {
  /** `progress` and `damaged` are complete only once `schedules` has been read to its end. */
  readonly progress: Progress[] = [];
  damaged = 0;

  constructor(
    private readonly store: Store,
    private readonly prefix: string,
    private readonly log: Logger,
  ) {}

  async *schedules(): AsyncGenerator<object> {
    const declarations = new Map<string, string>();
    for (const shard of this.store.shards) {
      for await (const page of scan(shard.connection, "hscan", shard.keys.declared, startingWith(this.prefix)))
        for (const [code, text] of page) declarations.set(code, text);
    }
    for await (const entry of listEntries(this.store, this.prefix)) {
      const schedule = this.#describe(entry, declarations.get(entry.code));
      declarations.delete(entry.code);
      if (schedule) yield schedule;
    }
    await this.#addEnded(declarations);
    for (const shard of this.store.shards) await this.#countSetAside(shard);
  }

  #describe({ code, record = "", due }: StoredCode, declaration: string | undefined): object | undefined {
    const { targets } = this.store.options;
    try {
      const { timing, policy, state, body } = decodeRecord(code, record);
      const instants = { at: dateOf(timing.at), start: dateOf(timing.start), end: dateOf(timing.end) };
      const schedule = asWritten({ code, ...timing, ...instants, ...policy, run: workflowFor(body, targets) });
      for (const target of mismatchedTargets(body, targets)) {
        const fields = { code, target, registeredWith: routesOf(body).get(target) };
        this.log.warn(fields, "it was registered with other settings for this target; apply it with those");
      }
      this.progress.push({
        code,
        state: encodeLine(state),
        timing: encodeLine(timing),
        due: String(scoreText(due)),
        declaration,
      });
      return { ...schedule, paused: state.paused && true };
    } catch (error) {
      this.#leaveOut(code, messageOf(error));
      return undefined;
    }
  }

  /** Exports the declared schedules that have ended. Their files still declare them, and they must not run again. */
  async #addEnded(declarations: ReadonlyMap<string, string>): Promise<void> {
    for (const codes of chunks([...declarations.keys()], 250)) {
      for (const { code, record, isScheduled } of await this.store.inspect(codes, 0)) {
        if (!isScheduled)
          this.progress.push({ code, ended: record?.replace(/^\d*\n/, ""), declaration: declarations.get(code) });
      }
    }
  }

  async #countSetAside(shard: Shard): Promise<void> {
    for await (const page of scan(shard.connection, "hscan", shard.keys.aside, startingWith(`schedule:${this.prefix}`)))
      for (const [name] of page) this.#leaveOut(name.slice("schedule:".length), "it has been set aside");
  }

  #leaveOut(code: string, error: string): void {
    this.damaged++;
    this.log.error({ code, error }, "left out a schedule that is damaged");
  }
}
