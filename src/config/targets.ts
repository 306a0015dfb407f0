// Builds each target's route, and the addresses of its broker, its result backend or its URL.
import type { z } from "zod";
import { invalid, type Problems } from "../base/errors.js";
import type { BrokerAddress } from "../brokers/broker.js";
import type { Endpoint } from "../brokers/http/endpoint.js";
import type { SqsAddress } from "../brokers/sqs/address.js";
import { protocolOf } from "../protocols/index.js";
import type { Route } from "../protocols/route.js";
import type { Address } from "../redis/address.js";
import { DEFAULT_TARGET, targetText } from "../workflow/definition.js";
import { checkRoute } from "../workflow/routes.js";
import { isAmqpUrl, readAmqpAddress } from "./addresses/amqp-url.js";
import { ENDPOINT_KEYS, readEndpoint } from "./addresses/endpoints.js";
import type { AddressReader } from "./addresses/reader.js";
import { isRedisUrl, isSameDatabase } from "./addresses/redis-url.js";
import { isAccountUrl, isSqsUrl, readSqsAddress } from "./addresses/sqs-url.js";
import type { settingsSchema, targetSchema } from "./schema.js";

type Input = z.output<ReturnType<typeof settingsSchema>>;
type Target = z.output<typeof targetSchema>;

/** An HTTP target has none of these. Its queue has its name, and lies in the store. */
const QUEUE_KEYS = ["queue", "broker", "redis", "resultBackend", "amqp", "sqs"] as const;
/** Result backends that are not Redis: Celery's and machinery's words for them, a class's path, or another scheme. */
const OTHER_BACKEND =
  /^\s*(?:eager|null|disabled|rpc|cache|django-\w+|\w+(?:\.\w+)+:[A-Z]\w*|(?!redis)[\w+]+:\/\/.*)$/i;

/** The kind of broker that a URL names, as a route has it. Undefined for Redis. */
export function brokerKindIn(url: string | undefined): "amqp" | "sqs" | undefined {
  return isAmqpUrl(url) ? "amqp" : isSqsUrl(url) ? "sqs" : undefined;
}

export interface TopLevel {
  readonly input: Input;
  readonly addresses: AddressReader;
  readonly problems: Problems;
  /** The Redis that holds Carillon's own data. */
  readonly store: Address | undefined;
  /** The top-level broker, if that is a Redis. */
  readonly broker: Address | undefined;
}

/** The methods add each fault to `problems`. */
export class TargetReader {
  readonly #brokers = new Map<string, { label: string; receiptsQueue?: string | undefined }>();
  readonly targets = Object.defineProperty(new Map<string, Route>(), "brokers", { value: this.#brokers });
  readonly backends = new Map<string, Address | undefined>();
  readonly remotes = new Map<string, BrokerAddress>();
  readonly endpoints = new Map<string, Endpoint>();
  readonly ignored: string[] = [];

  constructor(private readonly top: TopLevel) {}

  /** `field` is the path of the target's settings, with a dot after it. */
  add(name: string, field: string, target: Target): void {
    const { input, problems } = this.top;
    const protocol = this.#protocolOf(target);
    const { defaultQueue, habits } = protocolOf(protocol);
    const { isCalledByLeader, hasOnlyNodeWorkers } = habits;
    // Carillon's own workers stay on Redis, whatever the other targets' broker is.
    const url = target.broker ?? (hasOnlyNodeWorkers && brokerKindIn(input.broker) ? undefined : input.broker);
    const broker = brokerKindIn(url);
    const remote = broker || isCalledByLeader ? undefined : this.#remoteRedis(field, target, url);
    const celery = Object.entries(target.celery ?? {}).filter(([, value]) => value !== undefined);
    const route = {
      protocol,
      queue: (isCalledByLeader ? name || undefined : target.queue) ?? defaultQueue,
      ...Object.fromEntries(celery),
      ...((remote || broker) && { remote: name }),
      ...(broker && { broker }),
      ...(hasOnlyNodeWorkers && input.namespace !== "default" && { namespace: input.namespace }),
    };
    const refuse = (key: string): void => problems.add(field + key, `has no meaning for the protocol ${protocol}`);
    if (celery.length > 0 && protocol !== "celery") refuse("celery");
    for (const key of isCalledByLeader ? (name ? QUEUE_KEYS : []) : ENDPOINT_KEYS)
      if (target[key] !== undefined && !(key === "tls" && broker === "amqp")) refuse(key);
    problems.check(field.slice(0, -1), () => {
      const { tls = input.tls, amqp = input.amqp, sqs = input.sqs } = target;
      if (isCalledByLeader) this.endpoints.set(name, readEndpoint(target));
      else if (isAmqpUrl(url)) this.remotes.set(name, readAmqpAddress({ broker: url, tls, amqp }, route));
      else if (isSqsUrl(url)) this.#addSqs(name, readSqsAddress({ broker: url, sqs }, route));
    });
    if (remote) this.remotes.set(name, remote);
    if (remote || broker) this.backends.set(name, remote);
    const { label, receiptsQueue } = (this.remotes.get(name) ?? {}) as Partial<
      Pick<SqsAddress, "label" | "receiptsQueue">
    >;
    if (label !== undefined) this.#brokers.set(name, { label: `${broker} ${label}`, receiptsQueue });
    const isInCluster = !broker && (remote ?? this.top.store)?.isCluster;
    if (isInCluster && protocol === "celery" && !/\{[^}]+\}/.test(target.celery?.keyPrefix ?? "")) {
      problems.add(
        `${field}celery.keyPrefix`,
        'must hold a hash tag, such as "{celery}", since a queue has several lists and this is a Cluster',
      );
    }
    problems.check(name === DEFAULT_TARGET ? "defaultQueue" : `${field}queue`, () => checkRoute(route, this.targets));
    this.targets.set(name, route);
    this.#addBackend(name, field, target, url === input.broker || !remote);
  }

  /** Two protocols cannot share a queue of receipts, since each would take the other's receipts for damaged ones. */
  #addSqs(name: string, address: SqsAddress): void {
    for (const [other, its] of this.remotes as Map<string, Partial<SqsAddress>>) {
      const isShared = address.receiptsQueue && its.receiptsQueue === address.receiptsQueue;
      if (isShared && its.route?.protocol !== address.route.protocol)
        throw invalid("sqs.receiptsQueue", `is that of ${targetText(other)} too; each protocol needs one of its own`);
    }
    this.remotes.set(name, address);
  }

  /** Only machinery has a section for RabbitMQ, or an account's URL for SQS, so its files need no `protocol`. */
  #protocolOf({ protocol, broker, amqp }: Target): string {
    const { input } = this.top;
    const url = broker ?? input.broker;
    const isMachinery = isAccountUrl(url) || (isAmqpUrl(url) && (amqp ?? input.amqp) !== undefined);
    return protocol ?? input.protocol ?? (isMachinery ? "machinery" : "vecna");
  }

  /** Undefined if the queue lies in the store's database. */
  #remoteRedis(field: string, target: Target, url: string | undefined): Address | undefined {
    const { input, addresses, store, broker } = this.top;
    const address = url === input.broker ? broker : addresses.readBroker(field, url, target.redis);
    return address && !(store && isSameDatabase(address, store)) ? address : undefined;
  }

  /** Workers may keep their states in another store, such as MongoDB, or nowhere. Runs do not depend on the backend. */
  #addBackend(name: string, field: string, { resultBackend: url, redis: own }: Target, isBesideTop: boolean): void {
    if (url === undefined) return;
    const redis = own ?? (isBesideTop ? this.top.input.redis : undefined);
    const isOther = OTHER_BACKEND.test(url) && !isRedisUrl(url, redis);
    if (isOther) this.ignored.push(`${field}result_backend (not a Redis URL)`);
    this.backends.set(name, isOther ? undefined : this.top.addresses.read(`${field}resultBackend`, url, redis));
  }
}
