// The commands that run until they are stopped.

import type { Command } from "commander";
import { Alarm } from "../base/async.js";
import { invalid } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { startLocalRedis } from "../local/local-redis.js";
import { fileStamp, keepReloading } from "./reload.js";
import { connect, flagsOf, settingsFor, subcommand, wholeNumber, withApp } from "./session.js";
import { loadWorkerModule } from "./worker-module.js";

/** npm passes a terminal's Ctrl-C on to a process that has had it already. */
const ECHO = 300;

/** Resolves at the first signal. A second one ends the process at once. */
function stopSignal(log: Logger): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (signal: string): void => {
      if (firstAt !== undefined) {
        if (performance.now() - firstAt > ECHO) process.exit(1);
        return;
      }
      firstAt = performance.now();
      log.info({ signal }, "stopping; a second signal stops at once");
      resolve();
    };
    for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, onSignal);
  });
}

export function addServiceCommands(program: Command): void {
  subcommand(program, "serve", "run a scheduler, and a local Redis if no broker is configured")
    .option("--worker <module>", "also run a worker with this module's handlers")
    .action(async (_, command: Command) => {
      const flags = flagsOf<{ worker?: string }>(command);
      const stamp = fileStamp(flags);
      const settings = settingsFor(flags, "service");
      const asked = { alarm: new Alarm(), isAsked: false };
      process.on("SIGHUP", () => {
        asked.isAsked = true;
        asked.alarm.ring();
      });
      const workerOptions = flags.worker === undefined ? undefined : await loadWorkerModule(flags.worker);
      const stopped = stopSignal(settings.logger);
      const local = settings.broker ? undefined : await startLocalRedis(settings.logger);
      try {
        if (local) settings.logger.info({ broker: local.url }, "using the local Redis, with its data in ./.carillon");
        const app = await connect(settings, local?.url);
        try {
          const worker = workerOptions && app.worker(workerOptions);
          await app.scheduler().start();
          await worker?.start();
          const stopping = new AbortController();
          void stopped.then(() => stopping.abort());
          await keepReloading({ flags, settings, stamp, store: app.store, asked, signal: stopping.signal });
        } finally {
          await app.close();
        }
      } finally {
        await local?.stop();
      }
    });

  subcommand(
    program,
    "worker [module]",
    "run the handlers that a JavaScript module exports, and the configured commands",
  )
    .option("--concurrency <count>", "how many tasks run at a time (default: 10)", wholeNumber)
    .option(
      "--queue <name>",
      "a queue to read; several are read in strict order (default: the target's)",
      (name, names: string[] = []) => [...names, name],
    )
    .option("--target <name>", "the configured target to serve")
    .action(async (path: string | undefined, _, command: Command) => {
      const { config, broker, json, queue: queues, ...overrides } = flagsOf<{ queue?: string[] }>(command);
      const flags = { config, broker, json };
      const settings = settingsFor(flags, "service");
      if (path === undefined && !("commands" in settings.worker))
        throw invalid("", "name a module of handlers, or configure worker.commands");
      const options = {
        ...(path !== undefined && (await loadWorkerModule(path))),
        ...overrides,
        ...(queues && { queues }),
      };
      const stopped = stopSignal(settings.logger);
      await withApp(
        flags,
        (app) =>
          app
            .worker(options)
            .start()
            .then(() => stopped),
        settings,
      );
    });
}
