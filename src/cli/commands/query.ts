// The read-only commands: list, show, queue and status.
import type { Command } from "commander";
import { notFound } from "../../base/errors.js";
import { collect } from "../../base/lists.js";
import { shorten } from "../../base/text.js";
import { LAST_INSTANT } from "../../calendar/instant.js";
import type { Status } from "../../client/types.js";
import { workflowText } from "../../workflow/as-text.js";
import { detailRows, nextText, runsTable, stackLines, stepsTable, whenText } from "../describe.js";
import { print, table, timeText } from "../output.js";
import { flagsOf, subcommand, wholeNumber, withApp } from "../session.js";

function statusLines(status: Status): string[] {
  const { leader, setAside, waiting, pausedQueues = [] } = status;
  return [
    ...table([
      [
        "Leader",
        leader ? `${leader.name}, term ${leader.term}` : 'none; nothing is sent until a "carillon serve" runs',
      ],
      ["Schedules", `${status.schedules}, of which ${status.due} due`],
      ["Next run", timeText(status.next)],
      ["Open steps", String(status.steps)],
      ...(waiting?.throttle ? [["Throttled steps", String(waiting.throttle)]] : []),
      ...pausedQueues.map(({ queue, target, at, held, note }) => [
        "Paused queue",
        `${queue}${target && ` of ${target}`}, since ${timeText(at)}, holds ${held}${note ? `: ${note}` : ""}`,
      ]),
      ["Unread receipts", String(status.receipts)],
      ["Set aside", String(setAside.length)],
    ]),
    ...table(setAside.map(({ kind, name, reason }) => [`  ${kind}`, name, shorten(reason, 600)])),
  ];
}

export function addQueryCommands(program: Command): void {
  subcommand(program, "list", "list the schedules, soonest first")
    .option("--prefix <text>", "only codes that begin with this")
    .action((_, command: Command) => {
      const flags = flagsOf<{ prefix?: string }>(command);
      return withApp(flags, async (app) => {
        const schedules = await collect(app.list({ prefix: flags.prefix }));
        schedules.sort(
          (one, other) =>
            (one.next?.getTime() ?? LAST_INSTANT) - (other.next?.getTime() ?? LAST_INSTANT) ||
            (one.code < other.code ? -1 : 1),
        );
        print(flags, schedules, () => {
          const rows = schedules.map((one) => [one.code, whenText(one), nextText(one), shorten(workflowText(one.run))]);
          return rows.length > 0 ? table([["CODE", "WHEN", "NEXT", "RUN"], ...rows]) : ["No schedules."];
        });
      });
    });

  subcommand(program, "show <code>", "show a schedule and the steps of its latest run").action(
    (code: string, _, command: Command) => {
      const flags = flagsOf(command);
      return withApp(flags, async (app) => {
        const [schedule, [run]] = await Promise.all([app.get(code), app.runs(code, { limit: 1 })]);
        if (!schedule && !run) throw notFound(code);
        const isRunning = run && !run.finishedAt && run.state !== "CANCELED" && run.state !== "FAILURE";
        print(flags, { code, ...schedule, next: schedule?.next ?? null, latestRun: run ?? null }, () => [
          ...table([
            ["Code", code],
            ...(schedule
              ? [
                  ["When", whenText(schedule)],
                  ["Run", workflowText(schedule.run)],
                ]
              : []),
            [
              "Next",
              schedule
                ? nextText(schedule)
                : `none; ${isRunning ? "its last run is unfinished" : "it has ended or been canceled"}`,
            ],
            ...(schedule ? detailRows(schedule) : []),
          ]),
          ...(run ? ["", ...runsTable([run]), "", ...stepsTable(run), ...stackLines(run)] : []),
        ]);
      });
    },
  );

  subcommand(program, "queue [name]", "list the messages that wait on a queue")
    .option("--target <name>", "the configured target")
    .option("--limit <count>", "the most to list", wholeNumber, 20)
    .action((queue: string | undefined, _, command: Command) => {
      const flags = flagsOf<{ target?: string; limit: number }>(command);
      return withApp(flags, async (app) => {
        const contents = await app.waiting({ queue, target: flags.target, limit: flags.limit });
        const rows = contents.messages.map(({ id = "-", code = "-", task, ...call }) => [
          id,
          code,
          task === undefined ? "(unreadable)" : workflowText({ task, ...call }),
        ]);
        print(flags, contents, () => [
          ...(rows.length > 0 ? table([["ID", "CODE", "TASK"], ...rows]) : []),
          `${contents.depth} waiting on ${contents.queue}.`,
        ]);
      });
    });

  subcommand(program, "status", "show the leader, the backlog and whatever has been set aside").action(
    (_, command: Command) => {
      const flags = flagsOf(command);
      return withApp(flags, async (app) => {
        const status = await app.status();
        print(flags, { ...status, leader: status.leader ?? null, next: status.next ?? null }, () =>
          statusLines(status),
        );
      });
    },
  );
}
