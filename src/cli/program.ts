// The list of all commands.
import { Command } from "commander";
import { VERSION } from "../base/version.js";
import { addApplyCommands } from "./commands/apply.js";
import { addChangesCommand } from "./commands/changes.js";
import { addCompletionCommand } from "./commands/completion.js";
import { addControlCommands } from "./commands/control.js";
import { addDeadCommands } from "./commands/dead.js";
import { addDoctorCommand } from "./commands/doctor.js";
import { addExportCommand } from "./commands/export.js";
import { addImportCommand } from "./commands/import.js";
import { addNextCommand } from "./commands/next.js";
import { addQueryCommands } from "./commands/query.js";
import { addRetryCommand } from "./commands/retry.js";
import { addRunsCommand } from "./commands/runs.js";
import { addScheduleCommands } from "./commands/schedule.js";
import { addServiceCommands } from "./commands/service.js";

/** Commander's errors quote any argument that it does not understand, which may be a URL with a password. */
function withoutCredentials(text: string): string {
  return text.replace(/:\/\/.*@/g, "://***@").replace(/(?<=[?&]\w*password=)[^\s']*/g, "***");
}

export function createProgram(): Command {
  const program = new Command("carillon")
    .description("A cron and delayed-workflow scheduler on Redis, with everything cancellable by its code.")
    .version(VERSION)
    .option("-c, --config <file>", "the settings (default: config.yml, if there is one)")
    .option("-b, --broker <url>", "the Redis, RabbitMQ or SQS to use (default: this folder's local Redis)")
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
    addRetryCommand,
    addQueryCommands,
    addRunsCommand,
    addChangesCommand,
    addNextCommand,
    addDeadCommands,
    addDoctorCommand,
    addImportCommand,
    addCompletionCommand,
  ])
    add(program);

  return program;
}
