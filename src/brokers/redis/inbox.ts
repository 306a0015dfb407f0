// An inbox on Redis is a list.
import { protocolOfFamily } from "../../protocols/index.js";
import type { Protocol } from "../../protocols/protocol.js";
import type { Connection } from "../../redis/connection.js";
import { ListWatcher } from "../../redis/reading/list-watcher.js";
import { Script } from "../../redis/script.js";
import { type Inbox, type InboxReader, RECEIPTS_AT_A_TIME, type WaitingReceipts } from "../broker.js";
import readInboxLua from "./read-inbox.lua.js";

const READ = new Script(readInboxLua, {
  list: "key",
  counter: "key",
  oldestEnd: "text",
  most: "number",
  removedBefore: "number",
  applied: "number",
}).returning<[removed: number, length: number, receipts: string[]]>();

/** Workers push receipts the same way as tasks, so an inbox has the same oldest end as the protocol's queues. */
export function oldestEndOf({ family }: Inbox): "LEFT" | "RIGHT" {
  return (protocolOfFamily(family) as Protocol).onRedis.oldestEnd;
}

export class RedisInbox implements InboxReader {
  #watcher: ListWatcher | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly inbox: Inbox,
  ) {}

  async read(): Promise<WaitingReceipts> {
    const [removed, length, texts] = await this.#run({ most: RECEIPTS_AT_A_TIME, removedBefore: 0, applied: 0 });
    return { removed, length, texts };
  }

  async acknowledge({ removed }: WaitingReceipts, count: number): Promise<void> {
    await this.#run({ most: 0, removedBefore: removed, applied: count });
  }

  wait(): Promise<boolean> {
    this.#watcher ??= new ListWatcher(this.connection, this.inbox.address);
    return this.#watcher.wait();
  }

  close(): void {
    this.#watcher?.close();
  }

  #run(args: { most: number; removedBefore: number; applied: number }): ReturnType<typeof READ.run> {
    const { address: list } = this.inbox;
    return this.connection.once((redis) =>
      READ.run(redis, { list, counter: `${list}:removed`, oldestEnd: oldestEndOf(this.inbox), ...args }),
    );
  }
}
