// One connection to Redis, on which no command waits for ever and none is sent twice unless its caller allows it.
import type { Redis } from "ioredis";
import { pauseAfter, sleep } from "../base/async.js";
import { CarillonError, hasCode, messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { Address } from "./address.js";
import { dial, primaryOf, reachPrimaries } from "./dial.js";
import { isCrossSlot, isRefusal, isReplyError, toCarillonError } from "./errors.js";
import { Replicas } from "./replicas.js";
import { KEYS_IN_TWO_SLOTS } from "./slots.js";

export interface ConnectionOptions {
  /** How long Redis may stay silent or unreachable before a call fails, in milliseconds. */
  readonly timeout: number;
  readonly log: Logger;
  /** How many replicas must have a write before it counts as done. */
  readonly replicas?: number;
}

export class Connection {
  readonly redis: Redis;
  readonly #replicas: Replicas;
  readonly #waiting = new Set<(error?: Error) => void>();
  #lastError: unknown;
  #hasSlots: boolean;
  #hasMet = false;
  #meeting: Promise<void> | undefined;
  #state: "new" | "up" | "down" | "closed" = "new";

  constructor(
    readonly address: Address,
    readonly options: ConnectionOptions,
  ) {
    this.#hasSlots = address.isCluster === true;
    this.redis = dial(address, options.timeout);
    this.#replicas = new Replicas(options.replicas ?? 0, Math.ceil(options.timeout / 4));
    this.redis.on("error", (error: Error) => this.#onError(error));
    this.redis.on("ready", () => this.#onReady());
    this.redis.on("close", () => this.#onClose());
    // A Cluster reports a refused login only as a "node error". Its own error says just that no node could be used.
    this.redis.on("node error", (error: Error) => isReplyError(error) && !this.isReady && this.#onError(error));
  }

  get isReady(): boolean {
    return this.redis.status === "ready" && this.#state === "up";
  }

  /** Whether the connection has been lost or has failed. It is false while the first try to connect is under way. */
  get isDown(): boolean {
    return !this.isReady && (this.#state !== "new" || this.#lastError !== undefined);
  }

  /**
   * Whether the keys of one command must share a hash slot, as on a Cluster and behind the single endpoint of some
   * hosted services. The value is reliable once a call has been answered.
   */
  get hasSlots(): boolean {
    return this.#hasSlots;
  }

  /** Opens another connection to the same database, for blocking or subscribing. It logs outages at debug level. */
  duplicate(extraTimeout = 0): Connection {
    const { log, timeout } = this.options;
    const quiet = (fields: object, message: string): void => log.debug(fields, message);
    const options = { timeout: timeout + extraTimeout, log: { ...log, info: quiet, warn: quiet } };
    const duplicate = new Connection(this.address, options);
    duplicate.#hasSlots = this.#hasSlots;
    duplicate.#hasMet = true;
    return duplicate;
  }

  /** Runs `use` once. After `UNAVAILABLE`, its commands may or may not have taken effect. */
  async once<T>(use: (redis: Redis) => Promise<T>): Promise<T> {
    if (!this.isReady) await this.#untilReady();
    try {
      if (!this.#hasMet) await this.#meetServer();
      return await use(this.redis);
    } catch (error) {
      if (isCrossSlot(error) && !this.#hasSlots) {
        // The server has changed, or it refused the probe for slots. The caller's next try will allow for slots.
        this.#hasSlots = true;
        throw new CarillonError(
          "UNAVAILABLE",
          `Redis at ${this.address.label} has turned out to keep its keys in slots`,
        );
      }
      throw this.#toCarillonError(error);
    }
  }

  /** For commands that are safe to run twice: tries again after a broken connection, until the timeout. */
  async repeatable<T>(use: (redis: Redis) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.options.timeout;
    for (let failures = 0; ; failures++) {
      try {
        return await this.once(use);
      } catch (error) {
        if (!hasCode(error, "UNAVAILABLE") || performance.now() >= deadline) throw error;
        await sleep(pauseAfter(failures));
      }
    }
  }

  /** Waits until the replicas of the primary that holds `key` have all its writes. Rejects if too few confirm. */
  async confirm(redis: Redis, key: string): Promise<void> {
    const { replicas = 0 } = this.options;
    const confirmed = replicas > 0 ? await this.#replicas.wait(primaryOf(redis, key), key) : 0;
    if (confirmed < replicas)
      throw new CarillonError(
        "UNAVAILABLE",
        `only ${confirmed} of ${replicas} replicas of ${this.address.label} confirmed a write`,
      );
  }

  /** Like `repeatable`, but also waits for the replicas to confirm the write, unless `matters` returns false. */
  durably<T>(key: string, use: (redis: Redis) => Promise<T>, matters: (result: T) => boolean = () => true): Promise<T> {
    if (!this.options.replicas) return this.repeatable(use);
    return this.repeatable(async (redis) => {
      const result = await use(redis);
      if (matters(result)) await this.confirm(redis, key);
      return result;
    });
  }

  /** Reads the values of keys, which may be in different slots. */
  readAll(keys: readonly string[]): Promise<(Buffer | null)[]> {
    return this.once((redis) =>
      this.hasSlots ? Promise.all(keys.map((key) => redis.getBuffer(key))) : redis.mgetBuffer([...keys]),
    );
  }

  close(): void {
    this.#state = "closed";
    this.redis.disconnect();
    this.#release(this.#toCarillonError(undefined));
  }

  /** Runs before the first call: connects to a Cluster's primaries, or finds out whether another server has slots. */
  #meetServer(): Promise<void> {
    this.#meeting ??= (this.address.isCluster ? reachPrimaries(this.redis) : this.#askForSlots())
      .then(() => {
        this.#hasMet = true;
      })
      .finally(() => {
        this.#meeting = undefined;
      });
    return this.#meeting;
  }

  /** The probe is a script, since some services with slots let plain commands such as MGET cross them. */
  async #askForSlots(): Promise<void> {
    try {
      await this.redis.eval("return 0", 2, ...KEYS_IN_TWO_SLOTS);
    } catch (error) {
      if (!isRefusal(error, this.address)) throw error;
      this.#hasSlots ||= isCrossSlot(error);
    }
  }

  #untilReady(): Promise<void> {
    if (this.#state === "closed") return Promise.reject(this.#toCarillonError(undefined));
    return new Promise((resolve, reject) => {
      const settle = (error?: Error): void => {
        clearTimeout(timer);
        this.#waiting.delete(settle);
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(() => settle(this.#toCarillonError(undefined)), this.options.timeout);
      this.#waiting.add(settle);
    });
  }

  #release(error?: Error): void {
    for (const settle of this.#waiting) settle(error);
  }

  #onError(error: Error): void {
    // After a refused login, SELECT fails with NOAUTH. That error is reported first, and would hide the real cause.
    if (this.address.password !== undefined && this.redis.status === "connect" && /^NOAUTH/.test(error.message)) return;
    if (!isReplyError(this.#lastError) || isReplyError(error)) this.#lastError = error;
    if (!isReplyError(error)) return;
    // After a refused SELECT, ioredis would carry on in database 0.
    if (this.redis.status === "connect" && !this.address.isCluster) this.redis.disconnect(true);
    // With a password that can change, the next login may well succeed.
    if (typeof this.address.password !== "object" || isRefusal(error, this.address))
      this.#release(this.#toCarillonError(error));
  }

  #onReady(): void {
    if (this.#state === "closed" || this.redis.stream?.writable === false) return;
    if (this.#state === "down") this.options.log.info({ redis: this.address.label }, "connected to Redis again");
    this.#state = "up";
    this.#lastError = undefined;
    this.#release();
  }

  #onClose(): void {
    if (this.#state !== "up") return;
    this.#state = "down";
    this.options.log.warn({ redis: this.address.label }, "lost the connection to Redis; reconnecting");
    const { password } = this.address;
    if (typeof password === "object")
      password
        .refresh()
        .catch((error: unknown) => this.options.log.warn({ error: messageOf(error) }, "could not get the password"));
  }

  #toCarillonError(error: unknown): CarillonError {
    if (this.#state === "closed") return new CarillonError("CLOSED", "the connection to Redis has been closed");
    if (error instanceof CarillonError) return error;
    return toCarillonError(isReplyError(error) ? error : (this.#lastError ?? error ?? "no answer"), this.address);
  }
}
