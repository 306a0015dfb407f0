// One run: its graph, and what became of each step.
import { find, path, send } from "../api.js";
import type { Child } from "../dom.js";
import { absolute, count, elapsed } from "../format.js";
import { links, type Page, type Screen } from "../page.js";
import * as ui from "../parts/blocks.js";
import { confirmed, toast } from "../parts/dialogs.js";
import { graph } from "../parts/graph.js";
import { tasksOf } from "../parts/graph-layout.js";
import { attempts, badge, cancellationWords, isOpen, tally } from "../parts/states.js";
import type { Cancellation, Run, Step, Task } from "../types.js";

const CAUSES = { schedule: "The schedule", trigger: "A trigger", backfill: "A backfill" };

function controls(screen: Screen, { code, id, state }: Run): Child {
  const route = path`schedules/${code}/runs/${id}`;
  const retry = async (): Promise<void> => {
    await send("POST", `${route}/retry`, {});
    toast("The run goes on from its failed steps.");
    await screen.refresh();
  };
  const cancel = async (): Promise<void> => {
    const effect = "Its waiting steps are taken back and no further step is sent. The schedule lives on.";
    if (!(await confirmed("Cancel this run?", effect, "Cancel run"))) return;
    toast(cancellationWords(await send<Cancellation>("DELETE", route)));
    await screen.refresh();
  };
  if (state === "FAILURE") return ui.button("Retry", retry, "primary");
  return isOpen(state) && ui.button("Cancel run", cancel, "danger");
}

function waitingWords({ waiting, queue }: Step): Child {
  if (waiting?.reason === "throttle") return `Room under the throttle key “${waiting.key}”`;
  if (waiting?.reason === "pause") return `The paused queue “${queue}”`;
  return waiting?.until && [`Its ${waiting.reason}, until `, ui.date(waiting.until)];
}

function stepCard(step: Step, task: Task | undefined): HTMLElement {
  const brief = {
    Task: step.task,
    Queue: step.queue,
    "Waits for": waitingWords(step),
    Attempts: count(step.attempts),
    "Handed over": step.sentAt && ui.date(step.sentAt),
    Finished: step.finishedAt && ui.date(step.finishedAt),
  };
  const long = {
    Error: step.error && ui.pre(step.error, "bad"),
    Stack: step.stack && ui.pre(step.stack),
    Result: step.resultOmitted ? "Left out, since the results of this run are too large to show" : ui.json(step.result),
    Arguments: ui.json(task?.args),
    "Keyword arguments": ui.json(task?.kwargs),
    "Earlier attempts": attempts(step.failures),
    "Task id": ui.mono(step.id),
  };
  return ui.card("Step", [ui.facts(brief, "across"), ui.facts(long, "wide")], badge(step.state));
}

function summary(run: Run): HTMLElement {
  const brief = {
    "Scheduled for": ui.date(run.scheduledAt),
    Started: ui.date(run.startedAt),
    [run.finishedAt ? "Took" : "Open for"]:
      (run.finishedAt || isOpen(run.state)) && elapsed(run.startedAt, run.finishedAt),
    "Started by": CAUSES[run.cause],
    "Run id": ui.mono(run.id),
  };
  const result = run.result !== undefined && ui.facts({ Result: ui.json(run.result) }, "wide");
  return ui.card("Summary", [ui.facts(brief, "across"), result]);
}

export function runPage(screen: Screen, code: string, id: string): Page {
  const unfolded = new Map<string, number>();
  let chosen: number | undefined;
  let isUnderWay = false;
  const select = (index: number): void => {
    chosen = index;
    screen.redraw();
  };
  return {
    title: `Run of ${code}`,
    reloadsOn: (change) => change.code === code && (!("runId" in change) || change.runId === id),
    needsPolling: () => isUnderWay,
    async load() {
      const run = await find<Run>(path`schedules/${code}/runs/${id}`);
      if (!run) {
        const back = ui.linkButton("Open the schedule", links.schedule(code));
        return () => ui.emptyPage("There is no such run", "It has not started yet, or its record has expired.", back);
      }
      const { workflow, steps, state, error } = run;
      const tasks = workflow ? tasksOf(workflow) : [];
      const failed = steps.findIndex((step) => step.state === "FAILURE" || step.state === "RETRY");
      isUnderWay = isOpen(state);
      return ({ access }) => {
        const selected =
          chosen ??
          (failed < 0
            ? Math.max(
                0,
                steps.findIndex(({ waiting }) => waiting),
              )
            : failed);
        const step = steps[selected];
        return [
          ui.heading({
            title: `Run of ${absolute(run.scheduledAt)}`,
            trail: [
              ["Schedules", links.schedules],
              [code, links.schedule(code)],
            ],
            badge: badge(state),
            actions: access === "write" && controls(screen, run),
          }),
          error &&
            (state === "FAILURE" ? ui.notice("bad", "The run failed", error) : ui.notice("idle", "Reason", error)),
          summary(run),
          workflow &&
            ui.card(
              "Workflow",
              graph({ workflow, steps, selected, select, unfolded, redraw: screen.redraw }),
              tally(steps),
            ),
          step && stepCard(step, tasks[selected]),
        ];
      };
    },
  };
}
