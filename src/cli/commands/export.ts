import { once } from "node:events";
import type { Command } from "commander";
import { CarillonError } from "../../base/errors.js";
import { fileJson } from "../../base/json.js";
import { flagsOf, settingsFor, subcommand, withApp } from "../session.js";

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
          // The output is JSON, and so also YAML. An export that is cut short has open brackets, so `apply` refuses it.
          const writeList = async (opening: string, items: AsyncIterable<object> | Iterable<object>): Promise<void> => {
            let separator = "";
            await write(opening);
            for await (const item of items) {
              await write(`${separator}\n${fileJson(item)}`);
              separator = ",";
            }
          };
          const all = app.admin.export(flags.prefix, settings.logger);
          await writeList('{"schedules": [', all.schedules());
          await writeList('\n], "progress": [', all.progress);
          await write("\n]}\n");
          if (all.damaged > 0)
            throw new CarillonError(
              "DAMAGED",
              `the export lacks ${all.damaged} of the schedules, since they are damaged`,
            );
        },
        settings,
      );
    });
}
