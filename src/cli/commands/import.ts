import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import { importFromVecna } from "../import/vecna.js";
import { flagsOf, subcommand } from "../session.js";

export function addImportCommand(program: Command): void {
  subcommand(program, "import <source>", 'take over the periodic tasks of "vecna"')
    .option("--dry-run", "show what would be taken over, and change nothing")
    .option("--timezone <zone>", "the Go process's zone, for specs that name none (default: the configured zone)")
    .action((source: string, _, command: Command) => {
      if (source !== "vecna") throw invalid("source", "must be vecna");
      return importFromVecna(flagsOf(command));
    });
}
