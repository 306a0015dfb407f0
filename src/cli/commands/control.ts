// The commands that control schedules, runs and queues.
import type { Command } from "commander";
import { invalid } from "../../base/errors.js";
import type { Carillon } from "../../client/carillon.js";
import type { QueuePause } from "../../client/types.js";
import type { OverlapPolicy } from "../../workflow/definition.js";
import { counted, print, timeText } from "../output.js";
import { type CommonFlags, flagsOf, subcommand, wholeNumber, withApp } from "../session.js";

/** An action that makes one call on a code or a queue's name, and prints the reply. */
function onCode<Flags, Reply>(
  call: (app: Carillon, code: string, flags: Flags) => Promise<Reply>,
  say: (reply: Reply) => string,
) {
  return (code: string, _: unknown, command: Command): Promise<void> => {
    const flags = flagsOf<Flags>(command);
    return withApp(flags, async (app) => {
      const reply = await call(app, code, flags);
      print(flags, reply, () => [say(reply)]);
    });
  };
}

function countsText({ withdrawn, running }: { withdrawn: number; running: number }): string {
  const warning = running > 0 ? " or fetched by a worker, which may yet start and finish them" : "";
  return `${counted(withdrawn, "message")} withdrawn, ${running} still running${warning}`;
}

function queueText({ queue, changed, warning }: QueuePause, done: string, otherwise: string): string {
  return `${changed ? `${done} the queue ${queue}` : `The queue ${queue} ${otherwise}`}${warning ? `; ${warning}` : ""}.`;
}

async function cancel(
  app: Carillon,
  code: string | undefined,
  flags: CommonFlags & { run?: string; prefix?: string; dryRun?: boolean },
): Promise<void> {
  const { run, prefix, dryRun } = flags;
  if (prefix !== undefined && code === undefined && run === undefined) {
    const reply = await app.cancelPrefix(prefix, { dryRun });
    const count = counted(reply.codes.length, "code");
    print(flags, reply, () => [
      ...reply.codes,
      dryRun ? `Would cancel ${count}.` : `Canceled ${count}: ${countsText(reply)}.`,
    ]);
    if (reply.codes.length === 0) process.exitCode = 1;
    return;
  }
  if (code === undefined || prefix !== undefined) throw invalid("", "give either a code or --prefix");
  if (dryRun) throw invalid("--dry-run", "goes with --prefix only");
  const reply = await (run === undefined ? app.cancel(code) : app.cancelRun(code, run));
  const what = run === undefined ? code : `the run ${run} of ${code}`;
  const nothing =
    reply.running > 0
      ? `Nothing is scheduled under ${what}, but a worker may still hold ${counted(reply.running, "attempt")} that timed out.`
      : `Nothing is scheduled or running under ${what}.`;
  print(flags, reply, () => [reply.found ? `Canceled ${what}: ${countsText(reply)}.` : nothing]);
  if (!reply.found) process.exitCode = 1;
}

export function addControlCommands(program: Command): void {
  subcommand(program, "cancel [code]", "cancel a schedule, its unfinished runs and their queued messages")
    .option("--run <id>", "only this run; the schedule lives on")
    .option("--prefix <text>", "every code that begins with this")
    .option("--dry-run", "with --prefix: list the codes, and cancel nothing")
    .action((code: string | undefined, _, command: Command) =>
      withApp(flagsOf(command), (app) => cancel(app, code, flagsOf(command))),
    );

  subcommand(program, "pause <code>", "send no occurrence until it is resumed")
    .option("--note <text>", "why")
    .action(
      onCode(
        (app, code, { note }: { note?: string }) => app.pause(code, { note }),
        ({ code }) => `Paused ${code}.`,
      ),
    );

  subcommand(program, "resume <code>", "go on with the first occurrence after now")
    .option("--note <text>", "why")
    .action(
      onCode(
        (app, code, { note }: { note?: string }) => app.resume(code, { note }),
        ({ code, next }) => `Resumed ${code}; next run ${timeText(next)}.`,
      ),
    );

  subcommand(program, "pause-queue <queue>", "keep a queue's steps in the store until it is resumed")
    .option("--target <name>", "the configured target")
    .option("--note <text>", "why")
    .action(
      onCode(
        (app, queue, { target, note }: { target?: string; note?: string }) => app.pauseQueue(queue, { target, note }),
        (reply) => queueText(reply, "Paused", "was paused already"),
      ),
    );

  subcommand(program, "resume-queue <queue>", "hand a paused queue's steps over, in order")
    .option("--target <name>", "the configured target")
    .action(
      onCode(
        (app, queue, { target }: { target?: string }) => app.resumeQueue(queue, { target }),
        (reply) => queueText(reply, "Resumed", "was not paused"),
      ),
    );

  subcommand(program, "trigger <code>", "run a schedule now, without moving it")
    .option("--overlap <policy>", "allow, skip, queue or replace (default: the schedule's)")
    .action(
      onCode(
        (app, code, { overlap }: { overlap?: OverlapPolicy }) => app.trigger(code, { overlap }),
        ({ code, runId }) => `Triggered ${code} as the run ${runId}.`,
      ),
    );

  subcommand(program, "backfill <code>", "run a schedule's occurrences in a range of the past, oldest first")
    .option("--from <instant>", "the start of the range")
    .option("--to <instant>", "its end, inclusive")
    .option("--concurrency <count>", "how many runs may be unfinished at a time", wholeNumber)
    .option("--stop", "drop what its backfills have not started yet")
    .action(
      onCode(
        (
          app,
          code,
          { from, to, concurrency, stop }: { from: string; to: string; concurrency?: number; stop?: boolean },
        ): Promise<{ code: string; count?: number }> =>
          stop ? app.stopBackfill(code) : app.backfill(code, { from, to, concurrency }),
        ({ code, count }) =>
          count === undefined
            ? `Stopped backfilling ${code}.`
            : `Backfilling ${counted(count, "occurrence")} of ${code}.`,
      ),
    );
}
