// The schedulers, workers and clients under test, each a process behind a proxy of its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { startProxy } from "./proxy.js";

export const DIST = fileURLToPath(new URL("../../dist", import.meta.url));
const beside = (name) => new URL(name, import.meta.url);

/** Lines that say only that a task or a run went as planned. */
const ROUTINE = /run succeeded|fails as planned|Task step\[.*\] (?:received|succeeded)/;

export class Member {
  /** When it last said that it leads, or 0 if it does not. */
  ledAt = 0;
  /** Is given a function that starts it again after it has given up, and has to call that. */
  supervise = (restart) => restart();
  #starts = 0;
  #child;
  #ended;
  #hasEnded = false;
  #isMeantToEnd = false;

  /**
   * `command` is the program and its arguments. `isReady` matches the line that it prints when it is at work, and
   * `givesUp` one after which it does no more work. A Go or Celery worker also has its `runtime` and its `server`.
   */
  constructor(scope, { role, name, command, env, isReady, givesUp, proxy, runtime, server }) {
    Object.assign(this, { scope, role, name, command, env, isReady, givesUp, proxy, runtime, server });
    scope.onEnd(() => this.stop("SIGKILL"));
  }

  /** Names this start of it. */
  get id() {
    return `${this.name}.${this.#starts}`;
  }

  /**
   * Resolves when it is at work, or a client when it is done. Any other end that nobody asked for fails the case,
   * except that one which finds Redis away as it starts is started again, as a supervisor would, and so is
   * one that gives up.
   */
  start() {
    this.scope.signal.throwIfAborted();
    this.#starts++;
    this.#hasEnded = false;
    this.#isMeantToEnd = false;
    // Nothing is inherited that could point it at another Redis.
    const env = {
      ...this.env,
      FAULTS_ID: this.id,
      FAULTS_JOURNAL: join(this.scope.folder, "journal"),
      FAULTS_PORTS: JSON.stringify(this.proxy?.ports ?? {}),
    };
    const stdio = ["ignore", "pipe", "pipe", ...(this.runtime ? [] : ["ipc"])];
    const [program, ...args] = this.command;
    this.#child = spawn(program, args, { cwd: this.scope.folder, env, stdio, detached: true });
    this.#ended = once(this.#child, "close");
    let isAtWork = false;
    let foundRedisAway = false;
    let hasGivenUp = false;
    return new Promise((resolve) => {
      const read = (line) => {
        if (!ROUTINE.test(line)) this.scope.log.push(`${this.id} ${line}`);
        if (line.includes('"leading"')) this.ledAt = performance.now();
        if (line.includes("lost leadership")) this.ledAt = 0;
        foundRedisAway ||= !isAtWork && /^error: .*(?:is not available|confirmed a write)/.test(line);
        hasGivenUp ||= this.givesUp?.test(line);
        if (hasGivenUp) this.signal("SIGKILL");
        isAtWork ||= this.isReady?.test(line);
        if (isAtWork) resolve();
      };
      for (const input of [this.#child.stdout, this.#child.stderr]) createInterface({ input }).on("line", read);
      this.#ended.then(([status, signal]) => {
        this.#hasEnded = true;
        this.ledAt = 0;
        if (this.#isMeantToEnd || (this.role === "client" && status === 0)) resolve();
        else if (foundRedisAway && !this.scope.signal.aborted) resolve(this.start());
        else if (hasGivenUp && !this.scope.signal.aborted) resolve(this.supervise(() => this.start()));
        else this.scope.fail(new Error(`${this.id} ended by itself (${status ?? signal})`));
      });
    });
  }

  async stop(signal) {
    this.#isMeantToEnd = true;
    this.signal(signal);
    await this.#ended;
  }

  /** Signals its whole process group, since Celery runs its tasks in child processes. */
  signal(name) {
    if (!this.#child?.pid || this.#hasEnded) return;
    try {
      process.kill(-this.#child.pid, name);
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  }

  skew(milliseconds) {
    this.#child.send({ skew: milliseconds }, () => {});
  }

  async rss() {
    this.#child.send("rss");
    return (await once(this.#child, "message"))[0];
  }
}

/** Makes members that use `settings`, the library's options. They go through proxies to any `servers` given. */
export function fleet(scope, settings, { servers, dist = DIST } = {}) {
  const config = join(scope.folder, "config.yml");
  const snakeCase = (key) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  writeFileSync(config, JSON.stringify({ ...settings, logFormat: "json" }).replace(/"\w+":/g, snakeCase));
  const command = (...args) => [join(dist, "cli/main.js"), ...args, "--config", config];
  const ports = servers?.map(({ port }) => port);
  let count = 0;
  const make = async (role, args, isReady) => {
    const name = `${role}-${++count}`;
    const proxy = ports && (await startProxy(scope, ports));
    const node = [process.execPath, "--import", beside("preload.js").href];
    return new Member(scope, { role, name, command: [...node, ...args], isReady, proxy });
  };
  const tasks = fileURLToPath(beside("tasks.js"));
  return {
    scheduler: () => make("scheduler", command("serve", "--no-http"), /"leading"|standing by/),
    worker: (target) =>
      make("worker", command("worker", tasks, ...(target ? ["--target", target] : [])), /worker started/),
    client: (load) => make("client", [fileURLToPath(beside("client.js")), JSON.stringify({ settings, load })]),
  };
}

export function leaderOf(schedulers) {
  return schedulers.filter(({ ledAt }) => ledAt > 0).sort((a, b) => b.ledAt - a.ledAt)[0];
}
