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
import { addCommonFlags } from "./session.js";

/** Commander's errors quote any argument that it does not understand, which may be a URL with a password. */
function withoutCredentials(text: string): string {
  return text.replace(/:\/\/.*@/g, "://***@").replace(/(?<=[?&]\w*password=)[^\s']*/g, "***");
}

export function createProgram(): Command {
  const program = new Command("carillon")
    .description("A cron and delayed-workflow scheduler on Redis, with everything cancellable by its code.")
    .version(VERSION)
    .enablePositionalOptions()
    .configureOutput({ outputError: (text, write) => write(withoutCredentials(text)) })
    .exitOverride();
  addCommonFlags(program);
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
