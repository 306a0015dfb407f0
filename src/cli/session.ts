// What every command shares: its common flags, its settings, its logger and its connection.
import { type Command, InvalidArgumentError } from "commander";
import { pino } from "pino";
import pretty from "pino-pretty";
import { CarillonError } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { printable } from "../base/text.js";
import { Carillon } from "../client/carillon.js";
import { readRedisUrl } from "../config/addresses/redis-url.js";
import { loadSettings } from "../config/load.js";
import type { Settings } from "../config/settings.js";
import { findLocalRedis } from "../local/local-redis.js";
import { DEFAULT_TARGET } from "../workflow/definition.js";

export interface CommonFlags {
  config?: string;
  broker?: string;
  json?: boolean;
}

export function addCommonFlags(command: Command): Command {
  return command
    .option("-c, --config <file>", "the settings (default: config.yml, if there is one)")
    .option("-b, --broker <url>", "the Redis, RabbitMQ or SQS to use (default: this folder's local Redis)")
    .option("--json", "write JSON");
}

export function subcommand(parent: Command, usage: string, description: string): Command {
  const command = parent.command(usage).description(description).optionsGroup("Common options:");
  return addCommonFlags(command).optionsGroup("Options:");
}

/** A command's flags, including the common flags, whether those came before the command's name or after it. */
export function flagsOf<Flags = object>(command: Command): Flags & CommonFlags {
  return { ...command.optsWithGlobals(), ...command.opts() } as Flags & CommonFlags;
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

/** Rewrites a line of JSON so that its texts have no control characters left once it is parsed and printed. */
function withoutControls(line: string): string {
  return `${JSON.stringify(JSON.parse(line), (_, value: unknown) => (typeof value === "string" ? printable(value) : value))}\n`;
}

/** A service logs to standard output. Other commands print their answer there, and log problems to standard error. */
export function settingsFor(flags: CommonFlags, kind: "service" | "command"): Settings & { logger: Logger } {
  const settings = loadSettings(flags, process.env);
  const stream = kind === "service" ? process.stdout : process.stderr;
  const isPretty = !flags.json && (settings.logFormat === "auto" ? stream.isTTY : settings.logFormat === "pretty");
  const level = kind === "command" && settings.logLevel === "info" ? "warn" : settings.logLevel;
  const options = {
    level,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  const look = {
    singleLine: true,
    translateTime: "SYS:HH:MM:ss.l",
    colorize: stream.isTTY && !process.env.NO_COLOR,
    errorLikeObjectKeys: [],
  };
  const logger = isPretty
    ? pino({ ...options, hooks: { streamWrite: withoutControls } }, pretty({ ...look, destination: stream }))
    : pino(options, stream);
  return { ...settings, logger };
}

export function connect(
  settings: Settings,
  localUrl = settings.broker ? undefined : findLocalRedis(),
): Promise<Carillon> {
  const broker = localUrl === undefined ? settings.broker : readRedisUrl(localUrl);
  if (broker) return Carillon.open({ ...settings, broker });
  const [missing, cure] = settings.remotes.has(DEFAULT_TARGET)
    ? ["store", "set store: redis://…"]
    : ["broker", "pass --broker redis://…"];
  throw new CarillonError(
    "UNAVAILABLE",
    `no ${missing} is configured, and this folder has no local Redis running; start "carillon serve" here, or ${cure}`,
  );
}

export async function withApp(
  flags: CommonFlags,
  use: (app: Carillon) => Promise<void>,
  settings: Settings = settingsFor(flags, "command"),
): Promise<void> {
  const app = await connect(settings);
  try {
    await use(app);
  } finally {
    await app.close();
  }
}
