// The schema of the settings, and the lists of Vecna's and machinery's settings that Carillon accepts but ignores.
import { z } from "zod";
import { invalid } from "../base/errors.js";
import { isObject } from "../base/json.js";
import type { Logger } from "../base/logger.js";
import { checked, numeric, oneOf, withCamelKeys } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import { type BareNumbers, DAY, durationSchema, HOUR, readDuration, SECOND } from "../calendar/duration.js";
import { readZone } from "../calendar/zone.js";
import { PROTOCOL_NAMES } from "../protocols/index.js";
import { readQueueName } from "../protocols/route.js";
import { plainWorkerOptions } from "../worker/options.js";

export const IGNORED_KEYS = [
  "noUnixSignals",
  "defaultSendConcurrency",
  "multipleBrokerSeparator",
  "amqp",
  "sqs",
  "dynamodb",
  "tlsconfig",
];
export const IGNORED_REDIS_KEYS = [
  "maxIdle",
  "maxActive",
  "maxIdleTimeout",
  "wait",
  "writeTimeout",
  "connectTimeout",
  "normalTasksPollPeriod",
  "delayedTasksPollPeriod",
  "canceledTasksKey",
  "clientName",
];

export function anything(keys: readonly string[]): Record<never, never> {
  return Object.fromEntries(keys.map((key) => [key, z.unknown().optional()]));
}

export function section<Shape extends z.ZodRawShape>(shape: Shape) {
  return checked(withCamelKeys).pipe(z.strictObject(shape));
}

/**
 * Refuses any of `keys` that has no value. Such a key usually counts as left out, which for these would quietly turn a
 * safeguard off. Between braces, YAML also reads `key:value` without a space as a key with no value.
 */
export function refuseKeysWithoutValue(given: unknown, keys: readonly string[]): void {
  const empty = Object.entries(given ?? {}).flatMap(([key, value]) => (value === null ? key.split(/\b/, 1) : []));
  const key = keys.find((one) => empty.includes(one));
  if (key) throw invalid(key, `has no value; write ${key}: and a space before it, or leave the key out`);
}

/** An empty string counts as unset, since Go writes unset fields that way. */
export function optional<T>(schema: z.ZodType<T, unknown>) {
  return z.preprocess((value) => (value === "" ? undefined : value), schema.optional());
}

/** As in Vecna, a number is in seconds, and 0 asks for the default. */
function seconds(fallback: number) {
  return checked((value) => {
    const isBare = typeof value === "number" || (typeof value === "string" && /^\s*\d+\s*$/.test(value));
    return isBare
      ? readDuration(Number(value) * SECOND || (Number(value) === 0 ? fallback : 0), "milliseconds", 1)
      : readDuration(value, "refused", 1);
  }).default(fallback);
}

/** Also accepts digits as text, which is how an environment variable gives a number. */
function wholeNumber(min: number, max: number): z.ZodType<number, unknown> {
  return z.preprocess(
    (value) => (typeof value === "string" && /^\d+$/.test(value) ? Number(value) : value),
    numeric(z.int().min(min).max(max)),
  );
}

export const flag = checked((value) => {
  const word = String(value).trim().toLowerCase();
  if (["true", "1", "yes", "on"].includes(word)) return true;
  if (["false", "0", "no", "off"].includes(word)) return false;
  throw invalid("", "must be true or false");
});

function readLogger(value: unknown): Logger {
  for (const level of ["debug", "info", "warn", "error"] as const) {
    if (typeof (value as Partial<Logger>)[level] !== "function") throw invalid("", `has no ${level} method`);
  }
  return value as Logger;
}

function readPassword(value: unknown): string | (() => unknown) {
  if (typeof value === "string" || typeof value === "function") return value as string | (() => unknown);
  throw invalid("", "must be text, in quotes if it looks like a number, or in a program a function that returns it");
}

function readNamespace(value: unknown): string {
  if (typeof value === "string" && /^[^{}]{1,128}$/.test(value) && value.isWellFormed()) return value;
  throw invalid("", "must be 1 to 128 characters of text, without { or }");
}

const url = optional(z.string());
const protocol = optional(oneOf(PROTOCOL_NAMES));
const queue = optional(checked(readQueueName));

const celery = section({
  keyPrefix: optional(z.string().max(256)),
  resultKeyPrefix: optional(z.string().max(256)),
  prioritySteps: z
    .array(z.int().min(0).max(9))
    .refine(
      (steps) => steps[0] === 0 && steps.every((step, index) => step > (steps[index - 1] ?? -1)),
      "must begin with 0 and rise",
    )
    .optional(),
  separator: optional(
    z
      .string()
      .max(16)
      .regex(/[^a-z\d]/, "must hold something other than small letters and digits"),
  ),
  controlExchange: optional(z.string().max(256)),
  // False becomes undefined, so that writing out the default does not make a stored schedule look changed.
  keepTimeLimits: flag.transform((isKept) => isKept || undefined).optional(),
}).optional();

const topology = {
  masterName: url,
  sentinelPassword: url,
  password: optional(checked(readPassword)),
  passwordFile: url,
  clusterEnabled: flag.optional(),
  clusterMode: flag.optional(),
};

export const tlsSchema = section({ ca: url, cert: url, key: url, servername: url, verify: flag.default(true) });

/**
 * For the protocol `http`. An empty secret is not taken as unset, since it is likely a variable that was not filled in.
 */
const endpoint = {
  url,
  headers: z.unknown().optional(),
  secret: z.string().optional(),
  concurrency: wholeNumber(1, 1000).optional(),
};

export const targetSchema = section({
  ...endpoint,
  tls: tlsSchema.optional(),
  amqp: z.unknown().optional(),
  sqs: z.unknown().optional(),
  protocol,
  queue,
  broker: url,
  resultBackend: url,
  celery,
  redis: section(topology).optional(),
});

export function settingsSchema(bare: BareNumbers) {
  return section({
    broker: url,
    store: url,
    lock: url,
    resultBackend: url,
    protocol,
    defaultQueue: queue,
    celery,
    ...endpoint,
    promoteDelayedTasks: flag.default(false),
    reload: flag.default(false),
    targets: checked((value) => {
      if (!isObject(value)) throw invalid("", `must be an object of targets by name, not ${kindOf(value)}`);
      return value;
    }).default({}),
    namespace: checked(readNamespace).default("default"),
    timezone: checked((value) => readZone(value).name).default("UTC"),
    resultsExpireIn: seconds(HOUR),
    failuresExpireIn: seconds(7 * DAY),
    lostAfter: durationSchema(bare, 1).default(DAY),
    lease: durationSchema(bare, 100).default(3 * SECOND),
    shards: wholeNumber(1, 256).optional(),
    waitForReplicas: wholeNumber(0, 100).default(0),
    redis: section({
      readTimeout: seconds(5 * SECOND),
      ...topology,
      delayedTasksKey: queue,
      delayedTasksCacheKey: queue,
      periodicTasksKey: queue,
      ...anything(IGNORED_REDIS_KEYS),
    }).prefault({}),
    tls: tlsSchema.prefault({}),
    schedules: z.array(z.unknown()).default([]),
    alerts: z.array(z.unknown()).default([]),
    http: section({
      host: z.string().min(1).default("127.0.0.1"),
      port: wholeNumber(0, 65_535).optional(),
      token: optional(z.string()),
      readToken: optional(z.string()),
      tokens: z.array(z.unknown()).default([]),
      url,
      hosts: z.array(z.string().toLowerCase()).default([]),
    }).prefault({}),
    worker: section(plainWorkerOptions(bare)).optional(),
    logger: checked(readLogger).optional(),
    logLevel: oneOf(["debug", "info", "warn", "error"]).default("info"),
    logFormat: oneOf(["auto", "pretty", "json"]).default("auto"),
    ...anything(IGNORED_KEYS),
    amqp: z.unknown().optional(),
    sqs: z.unknown().optional(),
  });
}
