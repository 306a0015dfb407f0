// The settings as a program gives them. A file spells the same keys in snake_case.
import type { Logger } from "../base/logger.js";
import type { Duration } from "../calendar/next-runs.js";
import type { ProtocolName } from "../protocols/protocol.js";
import type { Schedule } from "../workflow/shapes.js";

/** These must match the Celery app's own settings. */
export interface CeleryOptions {
  /** The broker's `global_keyprefix`. */
  keyPrefix?: string | undefined;
  /** The result backend's `global_keyprefix`. */
  resultKeyPrefix?: string | undefined;
  /** `priority_steps`. Default 0, 3, 6, 9. */
  prioritySteps?: readonly number[] | undefined;
  /** `sep`. */
  separator?: string | undefined;
  /** `control_exchange`, through which a cancel revokes tasks. Default `celery`. */
  controlExchange?: string | undefined;
  /** A task keeps its own `time_limit`, which a step's `timeout` otherwise replaces. Default false. */
  keepTimeLimits?: boolean | undefined;
}

/** What a broker's URL does not say. */
export interface TopologyOptions {
  /** In place of one in the URL. A function is asked again for every new connection, so the password can change. */
  password?: string | (() => string | Promise<string>) | undefined;
  /** A file that holds the password, and is read again for every new connection. */
  passwordFile?: string | undefined;
  /** Its hosts are Sentinels, which know the primary by this name. */
  masterName?: string | undefined;
  sentinelPassword?: string | undefined;
  /** Its one host is a node of a Cluster. Several hosts are taken for that anyway. */
  clusterEnabled?: boolean | undefined;
}

/** A kind of worker, and the queue that it reads. */
export interface TargetOptions {
  /** Default: that of the default target. */
  protocol?: ProtocolName | undefined;
  /** Default: the protocol's usual queue. */
  queue?: string | undefined;
  /** Default: the top-level broker. */
  broker?: string | undefined;
  redis?: TopologyOptions | undefined;
  resultBackend?: string | undefined;
  celery?: CeleryOptions | undefined;
}

export interface Options {
  /** The Redis that holds the schedules and the queues. */
  broker: string;
  /** The Redis that holds the leader's lock. Default: the broker. */
  lock?: string | undefined;
  /** The Redis at which the workers record tasks' states. Default: the broker. */
  resultBackend?: string | undefined;
  /** Default `vecna`. */
  protocol?: ProtocolName | undefined;
  /** Default: the protocol's usual queue. */
  defaultQueue?: string | undefined;
  targets?: Record<string, TargetOptions> | undefined;
  celery?: CeleryOptions | undefined;
  /** Has the leader move the Go workers' own delayed tasks to their queues when they are due. Default false. */
  promoteDelayedTasks?: boolean | undefined;
  /** Keeps several Carillons on one Redis apart. Default `default`. */
  namespace?: string | undefined;
  /** For schedules that name no zone. Default UTC. */
  timezone?: string | undefined;
  /** How long ended runs are kept. As in Vecna, a number is in seconds. Default 3600. */
  resultsExpireIn?: number | string | undefined;
  /** A step without a `timeout` is closed as lost after this long in silence. Default 24 h. */
  lostAfter?: Duration | undefined;
  /** How long a silent leader keeps its lock. Default 3 s. */
  lease?: Duration | undefined;
  /** Spreads the codes over this many shards, each with its own leader. Default: what is stored, else 1. */
  shards?: number | undefined;
  /** A write counts as done when this many of the broker's replicas have it. Default 0. */
  waitForReplicas?: number | undefined;
  redis?:
    | (TopologyOptions & {
        /** How long Redis may stay silent or out of reach before a call fails. A number is in seconds. Default 5. */
        readTimeout?: number | string | undefined;
        /** These three are Vecna's keys, if its configuration renames them. */
        delayedTasksKey?: string | undefined;
        delayedTasksCacheKey?: string | undefined;
        periodicTasksKey?: string | undefined;
      })
    | undefined;
  /** For `rediss://` URLs. */
  tls?:
    | {
        /** These three are paths of PEM files. */
        ca?: string | undefined;
        cert?: string | undefined;
        key?: string | undefined;
        /** The name to expect in the server's certificate. */
        servername?: string | undefined;
        /** False accepts any certificate, so that whoever sits between can pose as the server. Default true. */
        verify?: boolean | undefined;
      }
    | undefined;
  /** Registered whenever a scheduler starts. One that has been cancelled stays so until its declaration changes. */
  schedules?: readonly Schedule[] | undefined;
  /** Default: warnings and errors as JSON lines on standard error. */
  logger?: Logger | undefined;
}
