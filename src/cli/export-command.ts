import { once } from "node:events";
import type { Command } from "commander";
import { stringifyJson } from "../base/json.js";
import { exportSchedules } from "../client/export.js";
import { flagsOf, settingsFor, subcommand, withApp } from "./session.js";

export function addExportCommand(program: Command): void {
  subcommand(program, "export", 'write all schedules as a file that "apply" reads')
    .option("--prefix <text>", "only codes that begin with this", "")
    .action((_, command: Command) => {
      const flags = flagsOf<{ prefix: string }>(command);
      const settings = settingsFor(flags, "command");
      const write = async (text: string): Promise<unknown> =>
        process.stdout.write(text) || once(process.stdout, "drain");
      return withApp(
        flags,
        async (app) => {
          // It is JSON, which is YAML too. If the export is cut short, the brackets stay open and `apply` refuses it.
          let separator = "";
          await write('{"schedules": [');
          for await (const schedule of exportSchedules(app.store, settings.targets, flags.prefix, settings.logger)) {
            await write(`${separator}\n${stringifyJson(schedule)}`);
            separator = ",";
          }
          await write("\n]}\n");
        },
        settings,
      );
    });
}
