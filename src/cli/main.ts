#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { CarillonError, messageOf } from "../base/errors.js";
import { VERSION } from "../base/version.js";
import { addApplyCommands } from "./commands/apply.js";
import { addCompletionCommand } from "./commands/completion.js";
import { addControlCommands } from "./commands/control.js";
import { addDeadCommands } from "./commands/dead.js";
import { addExportCommand } from "./commands/export.js";
import { addNextCommand } from "./commands/next.js";
import { addQueryCommands } from "./commands/query.js";
import { addScheduleCommands } from "./commands/schedule.js";
import { addServiceCommands } from "./commands/service.js";
import { addSetupCommands } from "./commands/setup.js";
import { printLines } from "./output.js";

const [FAILED, BAD_INPUT] = [1, 2];

/** commander repeats a word that it does not understand, and that may be a URL with a password in it. */
function withoutCredentials(text: string): string {
  return text.replace(/:\/\/.*@/g, "://***@").replace(/(?<=[?&]\w*password=)[^\s']*/g, "***");
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT;
  const known = error instanceof CarillonError ? error : undefined;
  if (process.argv.includes("--json")) {
    const details = { code: known?.code ?? "INTERNAL", message: messageOf(error), problems: known?.problems ?? [] };
    process.stderr.write(`${JSON.stringify({ error: details })}\n`);
  } else {
    const text = known ? known.message : ((error as Error).stack ?? messageOf(error));
    printLines(
      text.split("\n").map((line) => `error: ${line}`),
      process.stderr,
    );
  }
  return known?.code === "INVALID_INPUT" ? BAD_INPUT : FAILED;
}

const program = new Command("carillon")
  .description("A cron and delayed-workflow scheduler on Redis, with everything cancellable by its code.")
  .version(VERSION)
  .option("-c, --config <file>", "the settings (default: config.yml, if there is one)")
  .option("-b, --broker <url>", "the Redis to use (default: this folder's local Redis)")
  .option("--json", "write JSON")
  .enablePositionalOptions()
  .configureOutput({ outputError: (text, write) => write(withoutCredentials(text)) })
  .exitOverride();
for (const add of [
  addServiceCommands,
  addScheduleCommands,
  addApplyCommands,
  addExportCommand,
  addControlCommands,
  addQueryCommands,
  addNextCommand,
  addDeadCommands,
  addSetupCommands,
  addCompletionCommand,
])
  add(program);

// A reader such as `head` may close the pipe early.
process.stdout.on("error", () => {});
await program.parseAsync().catch((error: unknown) => {
  process.exitCode = report(error);
});
// A worker module may have left timers or sockets open.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write("", resolve))),
);
process.exit();
