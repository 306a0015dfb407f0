// Sets ioredis up for each topology, so that it never sends a command again by itself and never waits for ever.
import type { ConnectionOptions } from "node:tls";
import keySlot from "cluster-key-slot";
import { Cluster, Redis } from "ioredis";
import { pauseAfter, sleep } from "../base/async.js";
import type { Address, Tls } from "./address.js";
import { DEMOTED, isReplyError } from "./errors.js";

/**
 * ioredis ignores the promise of ASKING, so a rejection would be unhandled and end the process. Swallowing it hides
 * nothing, since the command after ASKING fails too.
 */
function catchAsking(node: Redis): void {
  const asking = node.asking.bind(node);
  node.asking = () => asking().catch(() => "OK");
}

/**
 * ioredis treats a connection as ready only when INFO says that the data is loaded. If a server has renamed or
 * forbidden INFO, this assumes that it is ready. That is safe, since other commands report loading too.
 */
function doWithoutInfo(node: Redis): void {
  const info = node.info.bind(node) as (...args: unknown[]) => Promise<string>;
  node.info = (...args: unknown[]) => {
    const [done] = args;
    if (typeof done !== "function") return info(...args);
    return info((error: Error | null, text: string) =>
      isReplyError(error) && !/^(?:NOAUTH|BUSY|DENIED)\b|max number/.test(error.message)
        ? done(null, "")
        : done(error, text),
    );
  };
}

interface ClusterSubscriber {
  selectSubscriber(): void;
  getInstance(): Redis | null;
}

/** Calls `prepare` for each connection that a Cluster opens to subscribe. ioredis has no event or option for this. */
function onEachSubscriber(cluster: Cluster, prepare: (node: Redis) => void): void {
  const { subscriber } = cluster as unknown as { subscriber: ClusterSubscriber };
  const select = subscriber.selectSubscriber.bind(subscriber);
  subscriber.selectSubscriber = () => {
    select();
    const node = subscriber.getInstance();
    if (node) prepare(node);
  };
}

function tlsOptions({ unchecked, ...rest }: Tls): ConnectionOptions {
  return {
    ...rest,
    ...(unchecked === "everything" && { rejectUnauthorized: false }),
    ...(unchecked === "name" && { checkServerIdentity: () => undefined }),
  };
}

/**
 * ioredis copies the password option to each new connection, and calls `toString` on it only at login. That call cannot
 * wait for a refresh, so the first login after a change of password may fail, and the next one uses the new password.
 */
function passwordOption({ password }: Address): string | undefined {
  if (typeof password !== "object") return password;
  const asText = (): string => {
    password.refresh().catch(() => {});
    return password.current();
  };
  return { toString: asText } as string;
}

/** A Cluster is typed as a single server: it takes the same commands, as long as their keys share a slot. */
export function dial(address: Address, timeout: number): Redis {
  const { endpoints, path, sentinel, isCluster, db, username } = address;
  const tls = address.tls && tlsOptions(address.tls);
  const each = {
    username,
    password: passwordOption(address),
    tls,
    protocol: 2,
    connectTimeout: timeout,
    socketTimeout: timeout,
    disconnectTimeout: 0,
    keepAlive: 15_000,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    autoResubscribe: false,
    // On Redis 6.2 this would fill the log of an ACL that forbids CLIENT.
    disableClientInfo: true,
  } as const;
  if (isCluster) {
    const cluster = new Cluster([...endpoints], {
      redisOptions: each,
      enableOfflineQueue: false,
      retryDelayOnFailover: 0,
      retryDelayOnTryAgain: 25,
      slotsRefreshInterval: 2000,
      clusterRetryStrategy: pauseAfter,
      // Host names are left unresolved, since an IP address would fail the check of the TLS certificate.
      dnsLookup: (name, done) => done(null, name),
    });
    onEachSubscriber(cluster, doWithoutInfo);
    return cluster.on("+node", catchAsking).on("+node", doWithoutInfo) as unknown as Redis;
  }
  const where = sentinel
    ? {
        sentinels: [...endpoints],
        name: sentinel.name,
        sentinelUsername: sentinel.username,
        sentinelPassword: sentinel.password,
        sentinelRetryStrategy: pauseAfter,
        sentinelCommandTimeout: timeout,
        sentinelTLS: tls,
        enableTLSForSentinelMode: tls !== undefined,
        // Leaves a primary as soon as the Sentinels have replaced it, without waiting for the primary to learn of that.
        failoverDetector: true,
      }
    : { ...endpoints[0], path };
  const reconnectOnError = (error: Error): boolean => DEMOTED.test(error.message);
  const redis = new Redis({
    ...each,
    ...where,
    db,
    enableOfflineQueue: false,
    retryStrategy: pauseAfter,
    reconnectOnError,
  });
  doWithoutInfo(redis);
  return redis;
}

export function primariesOf(redis: Redis | Cluster): Redis[] {
  return redis instanceof Cluster ? redis.nodes("master") : [redis];
}

/**
 * ioredis connects to a Cluster's node at the first command for it, and refuses other commands for that node until it
 * is connected. This connects to all the primaries in advance, and waits at most a second for any that is down.
 */
export async function reachPrimaries(redis: Redis | Cluster): Promise<void> {
  const answered = new AbortController();
  void Promise.allSettled(primariesOf(redis).map((node) => node.ping())).then(() => answered.abort());
  await sleep(1000, answered.signal);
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
