// The commands that list, retry and purge dead letters.
import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import { shorten } from "../../base/text.js";
import { counted, print, table, timeText } from "../output.js";
import { flagsOf, subcommand, wholeNumber, withApp } from "../session.js";

interface Flags {
  target?: string;
  queue?: string;
  limit?: number;
  all?: boolean;
}

export function addDeadCommands(program: Command): void {
  const dead = program
    .command("dead")
    .description("list, retry or purge the messages that Node workers have given up on");
  const onQueue = (usage: string, description: string): Command =>
    subcommand(dead, usage, description)
      .option("--target <name>", "the configured target")
      .option("--queue <name>", "the queue (default: the target's)");

  onQueue("list", "list the dead letters, newest first")
    .option("--limit <count>", "the most to list", wholeNumber, 100)
    .action((_, command: Command) => {
      const flags = flagsOf<Flags>(command);
      return withApp(flags, async (app) => {
        const letters = await app
          .deadLetters({ target: flags.target, queue: flags.queue })
          .list({ limit: flags.limit });
        const rows = letters.map(({ id, at, task = "-", reason }) => [id, timeText(at), task, shorten(reason, 120)]);
        print(flags, letters, () =>
          rows.length > 0 ? table([["ID", "AT", "TASK", "REASON"], ...rows]) : ["No dead letters."],
        );
      });
    });

  for (const [verb, description, done] of [
    ["retry", "put dead letters back on their queue", "Retried"],
    ["purge", "discard dead letters", "Purged"],
  ] as const) {
    onQueue(`${verb} [ids...]`, description)
      .option("--all", "all of them")
      .action((ids: string[], _, command: Command) => {
        const flags = flagsOf<Flags>(command);
        if (Boolean(flags.all) === ids.length > 0) throw invalid("", "give either ids or --all");
        return withApp(flags, async (app) => {
          const count = await app
            .deadLetters({ target: flags.target, queue: flags.queue })
            [verb](flags.all ? "all" : ids);
          print(flags, { count }, () => [`${done} ${counted(count, "dead letter")}.`]);
          if (count < ids.length) process.exitCode = 1;
        });
      });
  }
}
