import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import { importFromCelery } from "../import/celery.js";
import { importFromCrontab } from "../import/crontab.js";
import { importFromVecna } from "../import/vecna.js";
import { type CommonFlags, flagsOf, subcommand } from "../session.js";

interface Source {
  /** The flags that it takes, besides the common ones. */
  readonly flags: readonly string[];
  /** What its file is, if it reads one. */
  readonly file?: string;
  run(flags: CommonFlags, file: string): Promise<void>;
}

const SOURCES: ReadonlyMap<string, Source> = new Map([
  ["vecna", { flags: ["--dry-run", "--timezone"], run: importFromVecna }],
  [
    "crontab",
    {
      flags: ["--timezone", "--system", "--no-system", "--name", "--commands", "--force"],
      file: "a crontab, or - for standard input",
      run: importFromCrontab,
    },
  ],
  ["celery", { flags: ["--app", "--python", "--scheduler", "--target"], run: importFromCelery }],
]);

function checkFlags(command: Command, name: string, source: Source): void {
  const foreign = [...SOURCES.values()].flatMap(({ flags }) => flags).filter((flag) => !source.flags.includes(flag));
  for (const option of command.options) {
    const value: unknown = command.getOptionValue(option.attributeName());
    // A flag and its --no- form share one value.
    const isGiven = value !== undefined && option.negate === (value === false);
    if (isGiven && option.long && foreign.includes(option.long))
      throw invalid(option.long, `does not go with import ${name}`);
  }
}

export function addImportCommand(program: Command): void {
  const names = [...SOURCES.keys()].join(", ");
  subcommand(program, "import <source> [file]", `take over the schedules of one of: ${names}`)
    .option(
      "--timezone <zone>",
      "the source's zone, for entries that name none (default: the configured zone; for a crontab, this machine's)",
    )
    .optionsGroup("Options for vecna:")
    .option("--dry-run", "show what would be taken over, and change nothing")
    .optionsGroup("Options for crontab:")
    .option("--system", "each job names a user before its command (default: judged by the file's place and lines)")
    .option("--no-system", "no job names a user")
    .option("--name <name>", "begins each code, and names the queue (default: crontab)")
    .option("--commands <file>", "where to write the worker's settings (default: <name>-worker.yml)")
    .option("--force", "replace that file if it exists")
    .optionsGroup("Options for celery:")
    .option("-A, --app <module>", 'the Celery app, as for "celery --app"')
    .option("--python <program>", "the Python that runs the app (default: python3)")
    .option("--scheduler <name>", "celery, redbeat, django or a class's path (default: the app's)")
    .option("--target <name>", "the target for the tasks (default: the one with the protocol celery)")
    .action((name: string, file: string | undefined, _, command: Command) => {
      const source = SOURCES.get(name);
      if (!source) throw invalid("source", `must be one of ${names}`);
      checkFlags(command, name, source);
      if (source.file && !file) throw invalid("file", `is required: ${source.file}`);
      if (!source.file && file !== undefined) throw invalid("file", `does not go with import ${name}`);
      return source.run(flagsOf(command), file ?? "");
    });
}
