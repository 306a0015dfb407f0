// Finds queues in SQS by the names that the workers use, and creates the inbox.
import { messageOf, quote } from "../../base/errors.js";
import { DAY, SECOND } from "../../calendar/duration.js";
import type { SqsLayout } from "../../protocols/protocol.js";
import { isSqsName } from "../../protocols/route.js";
import { isBrokerRefusal } from "../broker.js";
import type { SqsAddress } from "./address.js";
import { type SqsApi, unlessMissing } from "./api.js";
import { actualInbox } from "./names.js";

/** The longest time for which SQS keeps a message, so that receipts outlast a long absence of the leader. */
const INBOX_ATTRIBUTES = { MessageRetentionPeriod: String((14 * DAY) / SECOND) };

export interface Queue {
  /** Its name in SQS. */
  readonly name: string;
  readonly url: string;
  readonly mostBytes: number;
  /** How many messages were waiting when it was looked at. SQS only estimates this. */
  readonly depth: number;
  /** How many were in workers' hands. */
  readonly held: number;
}

export class Queues {
  readonly #known = new Map<string, Queue>();

  constructor(
    private readonly api: SqsApi,
    private readonly address: SqsAddress,
    private readonly layout: SqsLayout,
  ) {}

  /** Asks SQS anew. Undefined if there is no such queue. */
  async lookAt(queue: string): Promise<Queue | undefined> {
    const name = this.#nameOf(queue);
    const url = this.#known.get(queue)?.url ?? (await this.#urlOf(name));
    const found =
      url &&
      (await this.api.call(`describe ${quote(name)}`, (sqs, options) =>
        sqs
          .getQueueAttributes(
            {
              QueueUrl: url,
              AttributeNames: [
                "MaximumMessageSize",
                "ApproximateNumberOfMessages",
                "ApproximateNumberOfMessagesNotVisible",
              ],
            },
            options,
          )
          .catch(unlessMissing),
      ));
    if (!found) return void this.#known.delete(queue);
    const { MaximumMessageSize = Number.POSITIVE_INFINITY, ApproximateNumberOfMessages = 0 } = found.Attributes ?? {};
    this.#known.set(queue, {
      name,
      url,
      mostBytes: Number(MaximumMessageSize),
      depth: Number(ApproximateNumberOfMessages),
      held: Number(found.Attributes?.ApproximateNumberOfMessagesNotVisible ?? 0),
    });
    return this.#known.get(queue);
  }

  /** A queue as it was last seen. Rejects if there is none. */
  async get(queue: string): Promise<Queue> {
    const found = this.#known.get(queue) ?? (await this.lookAt(queue));
    if (!found) throw this.api.refusal(`has ${this.absenceOf(queue)}`);
    return found;
  }

  /** Call this after a refusal, which may mean that the queue has been deleted or changed. */
  forget(queue: string): void {
    this.#known.delete(queue);
  }

  /** Completes "there is", and says how to mend it. */
  absenceOf(queue: string): string {
    const { predefinedQueues } = this.address;
    const name = this.#nameOf(queue);
    if (predefinedQueues && !predefinedQueues.has(name))
      return `no queue ${quote(name)} in sqs.predefined_queues; add it`;
    return `no queue named ${quote(name)}; create it, or check the region, the account and the permissions`;
  }

  /** The name under which the workers know the inbox with this stored name. */
  inboxFor(stored: string): string {
    return actualInbox(stored, this.address.receiptsQueue);
  }

  /** Like `get`, but it creates the queue if there is none. One that exists is left as it is. */
  async ensure(queue: string): Promise<Queue> {
    const found = this.#known.get(queue) ?? (await this.lookAt(queue));
    if (found || this.address.predefinedQueues) return found ?? this.get(queue);
    const QueueName = this.#nameOf(queue);
    await this.api
      .call(`create ${quote(QueueName)}`, (sqs, options) =>
        sqs.createQueue({ QueueName, Attributes: INBOX_ATTRIBUTES }, options),
      )
      .catch((error: unknown) => {
        if (isBrokerRefusal(error))
          error.message = `${messageOf(error)}; create that queue for Carillon's receipts, or name one in sqs.receipts_queue`;
        throw error;
      });
    return this.get(queue);
  }

  #nameOf(queue: string): string {
    return this.layout.nameOf(this.address.queueNamePrefix + queue);
  }

  async #urlOf(name: string): Promise<string | undefined> {
    const { predefinedQueues, accountUrl } = this.address;
    if (predefinedQueues) return predefinedQueues.get(name);
    if (!isSqsName(name)) return undefined;
    if (accountUrl) return `${accountUrl}/${name}`;
    const found = await this.api.call(`find ${quote(name)}`, (sqs, options) =>
      sqs.getQueueUrl({ QueueName: name }, options).catch(unlessMissing),
    );
    return found?.QueueUrl;
  }
}
