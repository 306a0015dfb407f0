// The settings as a program gives them. A file spells the same keys in snake_case.
import type { Logger } from "../base/logger.js";
import type { Duration } from "../calendar/next-runs.js";
import type { ProtocolName } from "../protocols/index.js";
import type { WorkerOptions } from "../worker/types.js";
import type { Schedule, Workflow } from "../workflow/shapes.js";

/** These must match the Celery app's own settings. */
export interface CeleryOptions {
  /** The broker's `global_keyprefix`. */
  keyPrefix?: string | undefined;
  /** The result backend's `global_keyprefix`. */
  resultKeyPrefix?: string | undefined;
  /** The broker's transport option `priority_steps`. Default 0, 3, 6, 9. */
  prioritySteps?: readonly number[] | undefined;
  /** The broker's transport option `sep`. */
  separator?: string | undefined;
  /** `control_exchange`, through which a cancel revokes tasks. Default `celery`. */
  controlExchange?: string | undefined;
  /** If true, a task keeps its own `time_limit`, which a step's `timeout` otherwise replaces. Default false. */
  keepTimeLimits?: boolean | undefined;
}

/** Connection settings that go beside a broker's URL. */
export interface TopologyOptions {
  /**
   * Use instead of a password in the URL. A function is called for every new connection, so the password can change.
   */
  password?: string | (() => string | Promise<string>) | undefined;
  /** A file that holds the password, and is read again for every new connection. */
  passwordFile?: string | undefined;
  /** The name by which Sentinel knows the primary. If set, the URL's hosts are Sentinels. */
  masterName?: string | undefined;
  sentinelPassword?: string | undefined;
  /** Treats the URL's single host as a Cluster node. A URL with several hosts is treated as a Cluster anyway. */
  clusterEnabled?: boolean | undefined;
}

/** These must match machinery's own `amqp` section. */
interface AmqpOptions {
  exchange?: string | undefined;
  /** Default `direct`. */
  exchangeType?: "direct" | "topic" | undefined;
  queueDeclareArgs?: Record<string, unknown> | undefined;
}

/** For a broker on SQS. All but `receiptsQueue` must match the Celery app's transport options. */
interface SqsOptions {
  /** Default: the region in the broker's URL, else where the AWS SDK finds one, else `us-east-1`. */
  region?: string | undefined;
  /** Whether to use TLS for a host in an `sqs://` URL. Default: only for Amazon's hosts and port 443. */
  isSecure?: boolean | undefined;
  queueNamePrefix?: string | undefined;
  predefinedQueues?: Record<string, { url: string }> | undefined;
  /** A standard queue that only this installation reads. Default: one that Carillon creates. */
  receiptsQueue?: string | undefined;
}

/** For the protocol `http`. */
interface EndpointOptions {
  /** Where each step is posted. `{task}` in the path stands for the task's name. */
  url?: string | undefined;
  /** Sent with every request. */
  headers?: Record<string, string> | undefined;
  /** Signs the requests, as in Standard Webhooks: base64, with or without `whsec_` in front. */
  secret?: string | undefined;
  /** How many requests are under way at a time. Default 10. */
  concurrency?: number | undefined;
}

/** A kind of worker and the queue that it reads, or a service and its URL. */
export interface TargetOptions extends EndpointOptions {
  /** For an `https://` URL, to which the top-level `tls` does not apply, or an `amqps://` broker. */
  tls?: Options["tls"];
  /** Default: the top-level protocol. */
  protocol?: ProtocolName | undefined;
  /** Default: the protocol's usual queue. */
  queue?: string | undefined;
  /** Default: the top-level broker. */
  broker?: string | undefined;
  redis?: TopologyOptions | undefined;
  /** Default: the top-level section. */
  amqp?: AmqpOptions | undefined;
  /** Default: the top-level section. */
  sqs?: SqsOptions | undefined;
  resultBackend?: string | undefined;
  celery?: CeleryOptions | undefined;
}

/** Whom to tell of what. Give either `url` or `run`. */
interface AlertOptions extends Pick<EndpointOptions, "headers" | "secret"> {
  /** Default: all four. */
  on?: readonly ("failure" | "missed" | "paused" | "stuck")[] | undefined;
  /** Only for codes that begin with this. */
  prefix?: string | undefined;
  /** Gets a POST of JSON with a readable `text`. */
  url?: string | undefined;
  tls?: Options["tls"];
  /** A workflow whose first tasks get that text as their last argument. */
  run?: Workflow | undefined;
}

export interface Options extends EndpointOptions {
  /** The Redis, RabbitMQ or SQS that holds the queues. */
  broker: string;
  /** The Redis that holds the schedules. Default: the broker, if that is a Redis. */
  store?: string | undefined;
  amqp?: AmqpOptions | undefined;
  sqs?: SqsOptions | undefined;
  /** The Redis that holds the leader's lock. Default: the Redis that holds the schedules. */
  lock?: string | undefined;
  /** The Redis at which the workers record tasks' states. Default: the broker. */
  resultBackend?: string | undefined;
  /** Default `vecna`. */
  protocol?: ProtocolName | undefined;
  /** Default: the protocol's usual queue. */
  defaultQueue?: string | undefined;
  targets?: Record<string, TargetOptions> | undefined;
  celery?: CeleryOptions | undefined;
  /** If true, the leader moves the Go workers' own delayed tasks to their queues when they are due. Default false. */
  promoteDelayedTasks?: boolean | undefined;
  /** Separates several installations of Carillon that share one Redis. Default `default`. */
  namespace?: string | undefined;
  /** For schedules that name no zone. Default UTC. */
  timezone?: string | undefined;
  /** How long ended runs are kept. As in Vecna, a number is in seconds. Default 3600. */
  resultsExpireIn?: number | string | undefined;
  /**
   * How long failed runs are kept, if that is longer than `resultsExpireIn`. A number is in seconds. Default 7 days.
   */
  failuresExpireIn?: number | string | undefined;
  /** A step without a `timeout` is closed as lost if nothing is heard of it for this long. Default 24 h. */
  lostAfter?: Duration | undefined;
  /** How long a leader keeps its lock without renewing it. Default 3 s. */
  lease?: Duration | undefined;
  /** Spreads the codes over this many shards, each with its own leader. Default: what is stored, else 1. */
  shards?: number | undefined;
  /** A write counts as done when this many of the broker's replicas have it. Default 0. */
  waitForReplicas?: number | undefined;
  redis?:
    | (TopologyOptions & {
        /** How long Redis may stay silent or out of reach before a call fails. A number is in seconds. Default 5. */
        readTimeout?: number | string | undefined;
        /** Set this key name and the next two only if Vecna's own configuration renames them. */
        delayedTasksKey?: string | undefined;
        delayedTasksCacheKey?: string | undefined;
        periodicTasksKey?: string | undefined;
      })
    | undefined;
  /** For `rediss://` and `amqps://` URLs. */
  tls?:
    | {
        /** `ca`, `cert` and `key` are paths of PEM files. */
        ca?: string | undefined;
        cert?: string | undefined;
        key?: string | undefined;
        /** The name to expect in the server's certificate. */
        servername?: string | undefined;
        /**
         * If false, any certificate is accepted, so anyone on the network path can pose as the server. Default true.
         */
        verify?: boolean | undefined;
      }
    | undefined;
  /** Registered whenever a scheduler starts. A cancelled schedule stays cancelled until its declaration changes. */
  schedules?: readonly Schedule[] | undefined;
  /** Defaults for the options of `app.worker`. */
  worker?: Omit<WorkerOptions, "tasks" | "middleware" | "hooks" | "setup" | "teardown"> | undefined;
  /** The leader sends these, so give every scheduler the same. */
  alerts?: readonly AlertOptions[] | undefined;
  /** `url` is where people reach the dashboard. Alerts link to it. */
  http?: { url?: string | undefined } | undefined;
  /** Default: warnings and errors as JSON lines on standard error. */
  logger?: Logger | undefined;
}
