// Sets ioredis up for each topology, so that it never sends a command again by itself and never waits for ever.
import keySlot from "cluster-key-slot";
import { Cluster, Redis } from "ioredis";
import { pauseAfter } from "../base/async.js";
import type { Address } from "./address.js";

/** Replies that mean that the server is no longer the primary. A script's error has them in the middle of its text. */
export const DEMOTED = /\b(?:READONLY|UNBLOCKED|MASTERDOWN)\b/;

/** ioredis drops the promise of ASKING, whose rejection would end the process. The command that follows it fails too. */
function catchAsking(node: Redis): void {
  const asking = node.asking.bind(node);
  node.asking = () => asking().catch(() => "OK");
}

/** A Cluster is typed as a single server: it takes the same commands, as long as their keys share a slot. */
export function dial(address: Address, timeout: number): Redis {
  const { endpoints, path, sentinel, isCluster, db, username, password, tls } = address;
  const each = {
    username,
    password,
    tls,
    protocol: 2,
    connectTimeout: timeout,
    socketTimeout: timeout,
    disconnectTimeout: 0,
    keepAlive: 15_000,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    autoResubscribe: false,
  } as const;
  if (isCluster) {
    const cluster = new Cluster([...endpoints], {
      redisOptions: each,
      enableOfflineQueue: false,
      retryDelayOnFailover: 0,
      retryDelayOnTryAgain: 25,
      slotsRefreshInterval: 2000,
      clusterRetryStrategy: pauseAfter,
      // Resolving names to addresses first would fail the check of a certificate.
      dnsLookup: (name, done) => done(null, name),
    });
    return cluster.on("+node", catchAsking) as unknown as Redis;
  }
  const where = sentinel
    ? {
        sentinels: [...endpoints],
        name: sentinel.name,
        sentinelPassword: sentinel.password,
        sentinelRetryStrategy: pauseAfter,
        sentinelCommandTimeout: timeout,
        sentinelTLS: tls,
        enableTLSForSentinelMode: tls !== undefined,
        // Leaves a primary as soon as the Sentinels have replaced it, and not only when it learns of that itself.
        failoverDetector: true,
      }
    : { ...endpoints[0], path };
  const reconnectOnError = (error: Error): boolean => DEMOTED.test(error.message);
  return new Redis({ ...each, ...where, db, enableOfflineQueue: false, retryStrategy: pauseAfter, reconnectOnError });
}

export function primariesOf(redis: Redis | Cluster): Redis[] {
  return redis instanceof Cluster ? redis.nodes("master") : [redis];
}

/** Publishes reach a Cluster's replicas too, so a subscriber may be on any node. */
export function nodesOf(redis: Redis | Cluster): Redis[] {
  return redis instanceof Cluster ? redis.nodes("all") : [redis];
}

export function primaryOf(redis: Redis | Cluster, key: string): Redis {
  if (!(redis instanceof Cluster)) return redis;
  const name = redis.slots[keySlot(key)]?.[0];
  const node = primariesOf(redis).find(({ options }) => `${options.host}:${options.port}` === name);
  if (!node) throw new Error("no node is known to serve the slot");
  return node;
}
