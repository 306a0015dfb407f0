// The commands that run until they are stopped.
import { once } from "node:events";
import type { Command } from "commander";
import { Alarm } from "../../base/async.js";
import { invalid } from "../../base/errors.js";
import type { Logger } from "../../base/logger.js";
import type { Settings } from "../../config/settings.js";
import { checkExposure } from "../../http/guard.js";
import type { Serving } from "../../http/server.js";
import { startLocalRedis } from "../../local/local-redis.js";
import { openHealthSocket } from "../health-socket.js";
import { fileStamp, keepReloading } from "../reload.js";
import { type CommonFlags, connect, flagsOf, settingsFor, subcommand, wholeNumber } from "../session.js";
import { logUnhandledRejections, stopSignal } from "../stopping.js";
import { whenAvailable } from "../waiting.js";
import { loadWorkerModule } from "../worker-module.js";

interface HttpFlags extends CommonFlags {
  host?: string;
  port?: number;
}

function serviceSettings(flags: HttpFlags): Settings & { logger: Logger; fileHttp: Settings["http"] } {
  const settings = settingsFor(flags, "service");
  if ((flags.port ?? 0) > 65_535) throw invalid("--port", "must be at most 65535");
  return {
    ...settings,
    fileHttp: settings.http,
    http: { ...settings.http, host: flags.host ?? settings.http.host, port: flags.port ?? settings.http.port },
  };
}

/** Runs `work`, with the HTTP server listening if `hasHttp` is set. Afterwards closes the app and the server. */
async function runService(serving: Serving, hasHttp: boolean, work: () => Promise<unknown>): Promise<void> {
  let server: { url: string; close(): Promise<void> } | undefined;
  const { CARILLON_HEALTH_SOCKET: socket } = process.env;
  const closeSocket = socket ? await openHealthSocket(socket, serving) : undefined;
  try {
    // The server is imported here so that only `serve` and `worker` spend the time to load it.
    server = hasHttp ? await (await import("../../http/server.js")).startHttp(serving) : undefined;
    if (server)
      serving.settings.logger.info({ url: server.url }, serving.shardsLed ? "dashboard and API" : "metrics and health");
    await work();
  } finally {
    closeSocket?.();
    await serving.app.close();
    await server?.close();
  }
}

async function serve(flags: HttpFlags & { worker?: string; http: boolean }): Promise<void> {
  const stamp = fileStamp(flags);
  const settings = serviceSettings(flags);
  if (flags.http) checkExposure(settings.http);
  const asked = { alarm: new Alarm(), isAsked: false };
  process.on("SIGHUP", () => {
    asked.isAsked = true;
    asked.alarm.ring();
  });
  logUnhandledRejections(settings.logger);
  const workerOptions = flags.worker === undefined ? undefined : await loadWorkerModule(flags.worker);
  const stopping = stopSignal(settings.logger);
  const local = settings.broker ? undefined : await startLocalRedis(settings.logger, stopping);
  if (!settings.broker && !local) return;
  try {
    if (local) settings.logger.info({ broker: local.url }, "using the local Redis, with its data in ./.carillon");
    const app = await whenAvailable(() => connect(settings, local?.url), stopping, settings.logger);
    if (!app) return;
    const scheduler = app.scheduler();
    await runService({ app, settings, stopping, shardsLed: () => scheduler.shardsLed }, flags.http, async () => {
      const worker = workerOptions && app.worker(workerOptions);
      await whenAvailable(() => scheduler.start(), stopping, settings.logger);
      if (worker) await whenAvailable(() => worker.start(), stopping, settings.logger);
      await keepReloading({
        flags,
        settings,
        fileHttp: settings.fileHttp,
        stamp,
        admin: app.admin,
        asked,
        signal: stopping,
      });
    });
  } finally {
    await local?.stop();
  }
}

async function work(
  path: string | undefined,
  flags: HttpFlags & { queue?: string[]; concurrency?: number; target?: string },
): Promise<void> {
  const settings = serviceSettings(flags);
  if (flags.port !== undefined) checkExposure(settings.http);
  if (path === undefined && !("commands" in settings.worker))
    throw invalid("", "name a module of handlers, or configure worker.commands");
  const overrides = Object.entries({
    queues: flags.queue,
    concurrency: flags.concurrency,
    target: flags.target,
  }).filter(([, value]) => value !== undefined);
  logUnhandledRejections(settings.logger);
  const options = { ...(path !== undefined && (await loadWorkerModule(path))), ...Object.fromEntries(overrides) };
  const stopping = stopSignal(settings.logger);
  // Without a broker there is nothing to wait for, and the error says what to do.
  const app = await (settings.broker
    ? whenAvailable(() => connect(settings), stopping, settings.logger)
    : connect(settings));
  if (!app) return;
  await runService({ app, settings, stopping }, flags.port !== undefined, async () => {
    const worker = app.worker(options);
    await whenAvailable(() => worker.start(), stopping, settings.logger);
    if (!stopping.aborted) await once(stopping, "abort");
  });
}

export function addServiceCommands(program: Command): void {
  subcommand(
    program,
    "serve",
    "run a scheduler with its dashboard and API, and a local Redis if no other is configured",
  )
    .option("--worker <module>", "also run a worker with this module's handlers")
    .option("--host <address>", "where to listen; anything but loopback needs a token (default: 127.0.0.1)")
    .option("--port <number>", "the port to listen on (default: 7380, or a free one if that is taken)", wholeNumber)
    .option("--no-http", "do not listen at all")
    .action((_, command: Command) => serve(flagsOf(command)));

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
    .option("--port <number>", "serve metrics and health on this port", wholeNumber)
    .option("--host <address>", "where to serve them (default: 127.0.0.1)")
    .action((path: string | undefined, _, command: Command) => work(path, flagsOf(command)));
}
