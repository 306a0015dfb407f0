// Gathers the settings of a command: flags, then the environment, then the file, then the defaults.
import { existsSync } from "node:fs";
import { CarillonError, hasCode, invalid, type Problem } from "../base/errors.js";
import { isObject } from "../base/json.js";
import { snakeCase, withCamelKeys } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import type { Routes } from "../workflow/definition.js";
import type { SourceDocument } from "./document.js";
import { readDocument } from "./json-file.js";
import { readSettings, type Settings } from "./settings.js";
import { readTextFile } from "./text-file.js";

const DEFAULT_FILES = ["config.yml", "config.yaml"];

/** Vecna and machinery read these settings' environment variables too, so they also work without `CARILLON_`. */
const SHARED = [
  "broker",
  "lock",
  "resultBackend",
  "defaultQueue",
  "resultsExpireIn",
  "redis.masterName",
  "redis.sentinelPassword",
  "redis.readTimeout",
  "redis.delayedTasksKey",
  "redis.delayedTasksCacheKey",
  "redis.periodicTasksKey",
  "redis.clusterEnabled",
  "redis.clusterMode",
];
const OWN = [
  "store",
  "protocol",
  "namespace",
  "timezone",
  "failuresExpireIn",
  "lostAfter",
  "waitForReplicas",
  "shards",
  "http.host",
  "http.port",
  "http.url",
  "http.token",
  "http.readToken",
  "reload",
  "promoteDelayedTasks",
  "celery.keyPrefix",
  "celery.resultKeyPrefix",
  "celery.controlExchange",
  "celery.keepTimeLimits",
  "sqs.region",
  "sqs.queueNamePrefix",
  "sqs.receiptsQueue",
  "lease",
  "logLevel",
  "logFormat",
  "tls.ca",
  "tls.cert",
  "tls.key",
  "tls.servername",
  "tls.verify",
  "redis.password",
  "redis.passwordFile",
];

function variableOf(field: string): string {
  return snakeCase(field).replace(".", "_").toUpperCase();
}

interface Override {
  readonly field: string;
  readonly source: string;
  readonly value: string;
}

/** The environment variables of each setting that has any. The first variable that is set wins. */
export const VARIABLES: ReadonlyMap<string, readonly string[]> = new Map(
  [...SHARED, ...OWN].map((field) => [
    field,
    [`CARILLON_${variableOf(field)}`, ...(SHARED.includes(field) ? [variableOf(field)] : [])],
  ]),
);

function fromEnvironment(environment: NodeJS.ProcessEnv): Override[] {
  return [...VARIABLES].flatMap(([field, names]) => {
    const source = names.find((name) => environment[name]);
    return source ? [{ field, source, value: environment[source] as string }] : [];
  });
}

/** Runs `read` on a file's content, and puts the file, the line and the field in front of each fault. */
export function fromFile<T>(
  path: string | undefined,
  read: (content: Record<string, unknown>) => T,
  sourceOf: (field: string) => string | undefined = () => undefined,
): T {
  let document: SourceDocument | undefined;
  try {
    if (path !== undefined) document = readDocument(readTextFile(path), path);
    const content = document?.value ?? {};
    if (!isObject(content)) throw invalid("", `must hold keys and values, not ${kindOf(content)}`);
    // Top-level keys that begin with x- are ignored, so that users have a place to define YAML anchors.
    return read(Object.fromEntries(Object.entries(content).filter(([key]) => !key.startsWith("x-"))));
  } catch (error) {
    if (!hasCode(error, "INVALID_INPUT")) throw error;
    const describe = ({ field, message }: Problem): string => {
      const line = document?.lineOf(field);
      const place = sourceOf(field) ?? [path, line].filter(Boolean).join(":");
      const hinted = message.replace(/(?<=^is not a known key; did you mean ")\w+/, snakeCase);
      return [place, field.includes("args") ? field : snakeCase(field), hinted].filter(Boolean).join(": ");
    };
    throw new CarillonError("INVALID_INPUT", error.problems.map(describe).join("\n"), { problems: error.problems });
  }
}

export function configPath(flags: { config?: string }, environment: NodeJS.ProcessEnv): string | undefined {
  return flags.config ?? (environment.CARILLON_CONFIG || DEFAULT_FILES.find((name) => existsSync(name)));
}

export function loadSettings(
  flags: { config?: string; broker?: string },
  environment: NodeJS.ProcessEnv,
  inForce?: Routes,
): Settings {
  const path = configPath(flags, environment);
  const overrides = fromEnvironment(environment);
  if (flags.broker !== undefined) overrides.push({ field: "broker", source: "--broker", value: flags.broker || " " });
  const read = (content: Record<string, unknown>): Settings => {
    const merged = { ...(withCamelKeys(content) as Record<string, unknown>) };
    for (const { field, value } of overrides) {
      const [key = "", inner] = field.split(".");
      merged[key] = inner ? { ...(withCamelKeys(merged[key]) as object), [inner]: value } : value;
    }
    return readSettings(merged, "refused", inForce);
  };
  return fromFile(path, read, (field) => overrides.findLast((override) => override.field === field)?.source);
}
