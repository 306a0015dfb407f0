// Checks the settings once, and fills in their defaults.
import type { z } from "zod";
import { Problems } from "../base/errors.js";
import { toPlain } from "../base/json.js";
import type { Logger } from "../base/logger.js";
import { parseWith, snakeCase, withCamelKeys } from "../base/schema.js";
import type { BrokerAddress } from "../brokers/broker.js";
import type { GoKeys } from "../brokers/go-keys.js";
import type { Endpoint } from "../brokers/http/endpoint.js";
import type { BareNumbers } from "../calendar/duration.js";
import type { Retention } from "../policy/retention.js";
import { protocolOf } from "../protocols/index.js";
import type { Route } from "../protocols/route.js";
import type { Address } from "../redis/address.js";
import { type Declared, readDeclared } from "../workflow/declared.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { checkRoute } from "../workflow/routes.js";
import { AddressReader } from "./addresses.js";
import { ENDPOINT_KEYS, readEndpoint } from "./endpoints.js";
import { isRedisUrl, isSameDatabase } from "./redis-url.js";
import { IGNORED_KEYS, IGNORED_REDIS_KEYS, settingsSchema, targetSchema } from "./schema.js";

/** An HTTP target has none of these. Its queue has its name, and lies in the store. */
const QUEUE_KEYS = ["queue", "broker", "redis", "resultBackend"] as const;

export interface HttpSettings {
  readonly host: string;
  readonly port?: number | undefined;
  readonly token?: string | undefined;
  readonly readToken?: string | undefined;
  /** Further names that the server accepts in the Host header. */
  readonly hosts: readonly string[];
}

export interface Settings {
  /** Undefined if none is configured. */
  readonly broker: Address | undefined;
  readonly lock: Address | undefined;
  readonly targets: Routes;
  /**
   * The result backends that differ from the main broker, by target. Undefined stands for a backend that is not Redis.
   */
  readonly backends: ReadonlyMap<string, Address | undefined>;
  readonly namespace: string;
  readonly timezone: string;
  readonly retention: Retention;
  readonly lostAfter: number;
  readonly lease: number;
  readonly redisTimeout: number;
  readonly goKeys: GoKeys;
  readonly promoteDelayedTasks: boolean;
  readonly reload: boolean;
  readonly http: HttpSettings;
  readonly shards: number | undefined;
  readonly replicas: number;
  readonly remotes: ReadonlyMap<string, BrokerAddress>;
  /** Where the requests of each target on the protocol `http` go. */
  readonly endpoints: ReadonlyMap<string, Endpoint>;
  /** Defaults for every worker, in the form in which a program gives them. */
  readonly worker: object;
  readonly schedules: readonly Declared[];
  readonly logger: Logger | undefined;
  readonly logLevel: "debug" | "info" | "warn" | "error";
  readonly logFormat: "auto" | "pretty" | "json";
  /** The keys that were given and have no effect. */
  readonly ignored: readonly string[];
}

/** In a reload, `inForce` holds the targets that the process is running with. Reloaded schedules keep using them. */
export function readSettings(given: unknown, bareNumbers: BareNumbers, inForce?: Routes): Settings {
  const input = parseWith(settingsSchema(bareNumbers), given);
  const problems = new Problems();
  const ignored = [
    ...IGNORED_KEYS.filter((key) => key in input).map(snakeCase),
    ...IGNORED_REDIS_KEYS.filter((key) => key in input.redis).map((key) => `redis.${snakeCase(key)}`),
  ];
  const addresses = new AddressReader(input.tls, problems);
  const broker = addresses.readBroker("", input.broker, input.redis);

  const targets = new Map<string, Route>();
  const backends = new Map<string, Address | undefined>();
  const remotes = new Map<string, BrokerAddress>();
  const endpoints = new Map<string, Endpoint>();
  const addTarget = (name: string, field: string, target: z.output<typeof targetSchema>): void => {
    const { protocol = input.protocol ?? "vecna", resultBackend: backend } = target;
    const celery = Object.entries(target.celery ?? {}).filter(([, value]) => value !== undefined);
    if (celery.length > 0 && protocol !== "celery")
      problems.add(`${field}celery`, `has no meaning for the protocol ${protocol}`);
    const { isCalledByLeader } = protocolOf(protocol).habits;
    for (const key of isCalledByLeader ? (name ? QUEUE_KEYS : []) : ENDPOINT_KEYS)
      if (target[key] !== undefined) problems.add(field + key, `has no meaning for the protocol ${protocol}`);
    if (isCalledByLeader) problems.check(field.slice(0, -1), () => endpoints.set(name, readEndpoint(target)));
    const own = target.broker === input.broker ? undefined : addresses.readBroker(field, target.broker, target.redis);
    const remote = own && !(broker && isSameDatabase(own, broker)) ? own : undefined;
    const route = {
      protocol,
      queue: (isCalledByLeader ? name || undefined : target.queue) ?? protocolOf(protocol).defaultQueue,
      ...Object.fromEntries(celery),
      ...(remote && { remote: name }),
      ...(protocolOf(protocol).habits.hasOnlyNodeWorkers &&
        input.namespace !== "default" && { namespace: input.namespace }),
    };
    if (remote) for (const byTarget of [remotes, backends]) byTarget.set(name, remote);
    if ((remote ?? broker)?.isCluster && protocol === "celery" && !/\{[^}]+\}/.test(target.celery?.keyPrefix ?? "")) {
      problems.add(
        `${field}celery.keyPrefix`,
        'must hold a hash tag, such as "{celery}", since a queue has several lists and this is a Cluster',
      );
    }
    problems.check(field ? `${field}queue` : "defaultQueue", () => checkRoute(route, targets));
    targets.set(name, route);
    if (backend === undefined) return;
    const redis = target.redis ?? (remote ? undefined : input.redis);
    // Workers may keep their states in another store, such as MongoDB, or nowhere. Runs do not depend on the backend.
    const isOther =
      /^\s*(?:eager|null|disabled|rpc|django-\w+|(?!redis)[\w+]+:\/\/.*)$/i.test(backend) &&
      !isRedisUrl(backend, redis);
    if (isOther) ignored.push(`${field}result_backend (not a Redis URL)`);
    backends.set(name, isOther ? undefined : addresses.read(`${field}resultBackend`, backend, redis));
  };
  addTarget(DEFAULT_TARGET, "", {
    queue: input.defaultQueue,
    resultBackend: input.resultBackend,
    celery: input.celery,
    url: input.url,
    headers: input.headers,
    secret: input.secret,
    concurrency: input.concurrency,
  });
  for (const [name, value] of Object.entries(input.targets)) {
    const target = problems.check(`targets.${name}`, () => parseWith(targetSchema, value ?? {}));
    if (name === DEFAULT_TARGET) problems.add("targets", "a target's name must not be empty");
    if (!target) continue;
    if (name === "default" && endpoints.has(DEFAULT_TARGET))
      problems.add("targets", 'the name "default" is taken by the top-level target');
    addTarget(name, `targets.${name}.`, target);
  }

  const isLocalLock = input.lock?.trim().toLowerCase() === "eager";
  if (isLocalLock) ignored.push("lock (not a Redis URL)");
  const lock = isLocalLock ? undefined : addresses.read("lock", input.lock, input.redis);
  if (!addresses.isTlsUsed && (input.tls.ca || input.tls.cert || !input.tls.verify))
    ignored.push("tls (no URL begins with rediss://)");
  const { namespace, timezone, lostAfter, lease, logger, logLevel, logFormat } = input;
  const schedules =
    problems.check("schedules", () =>
      readDeclared(input.schedules, {
        targets: inForce ?? targets,
        timezone,
        bareNumbers,
        isText: bareNumbers === "refused",
      }),
    ) ?? [];
  problems.throwIfAny();
  const {
    delayedTasksKey = "delayed_tasks",
    delayedTasksCacheKey = "delayed_tasks_cache",
    periodicTasksKey = "",
  } = input.redis;
  const goKeys = { delayed: delayedTasksKey, cache: delayedTasksCacheKey, periodic: periodicTasksKey };
  const retention = {
    results: input.resultsExpireIn,
    failures: Math.max(input.failuresExpireIn, input.resultsExpireIn),
  };
  const times = { retention, lostAfter, lease, redisTimeout: input.redis.readTimeout };
  return {
    broker,
    lock,
    targets,
    backends,
    namespace,
    timezone,
    ...times,
    goKeys,
    remotes,
    endpoints,
    replicas: input.waitForReplicas,
    http: input.http,
    shards: input.shards,
    reload: input.reload,
    worker: toPlain(withCamelKeys((given as { worker?: unknown }).worker ?? {})) as object,
    promoteDelayedTasks: input.promoteDelayedTasks,
    schedules,
    logger,
    logLevel,
    logFormat,
    ignored: [...ignored, ...addresses.ignored],
  };
}
