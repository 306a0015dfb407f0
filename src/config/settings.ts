// Checks the settings once, and fills in their defaults.
import { Problems } from "../base/errors.js";
import { toPlain } from "../base/json.js";
import type { Logger } from "../base/logger.js";
import { parseWith, snakeCase, withCamelKeys } from "../base/schema.js";
import type { AmqpAddress } from "../brokers/amqp/address.js";
import type { BrokerAddress } from "../brokers/broker.js";
import type { GoKeys } from "../brokers/go-keys.js";
import type { Endpoint } from "../brokers/http/endpoint.js";
import type { BareNumbers } from "../calendar/duration.js";
import type { Retention } from "../policy/retention.js";
import type { Address } from "../redis/address.js";
import { type Declared, readDeclared } from "../workflow/declared.js";
import { DEFAULT_TARGET, type Routes } from "../workflow/definition.js";
import { AddressReader } from "./addresses/reader.js";
import { type AlertRule, readAlerts } from "./alerts.js";
import { type HttpSettings, readHttp } from "./http.js";
import { IGNORED_KEYS, IGNORED_REDIS_KEYS, refuseKeysWithoutValue, settingsSchema, targetSchema } from "./schema.js";
import { brokerKindIn, TargetReader } from "./targets.js";

export interface Settings {
  /** The Redis that holds Carillon's own data: the setting `store`, else `broker`. Undefined if neither names one. */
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
  readonly alerts: readonly AlertRule[];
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
  problems.check("", () => refuseKeysWithoutValue(given, ["secret"]));
  const addresses = new AddressReader(input.tls, problems);
  // The `redis` section describes the broker if that is a Redis, and otherwise the store.
  const isOnRedis = input.broker !== undefined && !brokerKindIn(input.broker);
  const first = isOnRedis
    ? addresses.readBroker("", input.broker, input.redis)
    : addresses.readBroker("", input.store, input.redis, "store");
  const broker = isOnRedis && input.store !== undefined ? addresses.read("store", input.store) : first;

  const reader = new TargetReader({ input, addresses, problems, store: broker, broker: isOnRedis ? first : undefined });
  const { targets, backends, remotes, endpoints } = reader;
  reader.add(DEFAULT_TARGET, "", {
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
    problems.check(`targets.${name}`, () => refuseKeysWithoutValue(value, ["secret"]));
    if (!target) continue;
    if (name === "default" && endpoints.has(DEFAULT_TARGET))
      problems.add("targets", 'the name "default" is taken by the top-level target');
    reader.add(name, `targets.${name}.`, target);
  }

  const onAmqp = [...remotes.values()].filter(
    (address): address is AmqpAddress => "kind" in address && address.kind === "amqp",
  );
  const isUnused = (key: string): boolean =>
    key in input && ![...targets.values()].some((route) => route.broker === key);
  const ignored = [
    ...IGNORED_KEYS.filter(isUnused).map(snakeCase),
    ...IGNORED_REDIS_KEYS.filter((key) => key in input.redis).map((key) => `redis.${snakeCase(key)}`),
    ...reader.ignored,
  ];
  const isLocalLock = input.lock?.trim().toLowerCase() === "eager";
  if (isLocalLock) ignored.push("lock (not a Redis URL)");
  const lock = isLocalLock ? undefined : addresses.read("lock", input.lock, input.redis);
  const isTlsUsed = addresses.isTlsUsed || onAmqp.some(({ nodes }) => nodes[0]?.tls);
  if (!isTlsUsed && (input.tls.ca || input.tls.cert || !input.tls.verify))
    ignored.push("tls (no URL begins with rediss:// or amqps://)");
  const { namespace, timezone, lostAfter, lease, logger, logLevel, logFormat } = input;
  const context = { targets: inForce ?? targets, timezone, bareNumbers, isText: bareNumbers === "refused" };
  const schedules = problems.check("schedules", () => readDeclared(input.schedules, context)) ?? [];
  const alerts = problems.check("alerts", () => readAlerts(input.alerts, context)) ?? [];
  const http = problems.check("http", () => readHttp(input.http)) as HttpSettings;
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
    http,
    alerts,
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
