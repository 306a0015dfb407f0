// One schedule, its runs, and its controls.
import { find, get, path, send } from "../api.js";
import { type Child, h } from "../dom.js";
import { backfill } from "../form/backfill.js";
import { clip, count, duration, elapsed } from "../format.js";
import { jsonLine } from "../json.js";
import { links, type Page, type Screen } from "../page.js";
import * as ui from "../parts/blocks.js";
import { askForNote, confirmed, toast } from "../parts/dialogs.js";
import { graph } from "../parts/graph.js";
import { badge, cancellationWords, isOpen } from "../parts/states.js";
import type { Cancellation, ChangeRecord, Run, Schedule } from "../types.js";
import { changeTable, readChanges } from "./changes.js";

const [FEW_RUNS, MANY_RUNS] = [20, 100];

function controls(screen: Screen, code: string, schedule: Schedule | undefined, runs: Run[]): Child {
  const route = path`schedules/${code}`;
  const toggle = schedule?.paused ? "Resume" : "Pause";
  const pauseOrResume = async (): Promise<void> => {
    const effect = schedule?.paused
      ? "It goes on with the first occurrence after now."
      : "No further occurrence is sent. Runs under way go on.";
    const note = await askForNote(`${toggle} ${code}?`, effect, toggle);
    if (note === undefined) return;
    await send("POST", `${route}/${toggle.toLowerCase()}`, { note: note || undefined });
    await screen.refresh();
  };
  const trigger = async (): Promise<void> => {
    const { runId } = await send<{ runId: string }>("POST", `${route}/trigger`, {});
    toast(["Triggered. ", ui.link("Open the run", links.run(code, runId))]);
    await screen.refresh();
  };
  const cancel = async (): Promise<void> => {
    const effect = "The schedule is removed and its unfinished runs are cancelled. This cannot be undone.";
    if (!(await confirmed(`Cancel ${code}?`, effect, "Cancel schedule"))) return;
    toast(cancellationWords(await send<Cancellation>("DELETE", route)));
    location.hash = links.schedules;
  };
  const stopBackfill = async (): Promise<void> => {
    await send("DELETE", `${route}/backfill`);
    toast("The backfill starts no further run.");
    await screen.refresh();
  };
  const isRecurring = (schedule?.cron ?? schedule?.rrule ?? schedule?.every) !== undefined;
  return [
    schedule && [
      ui.button("Run now", trigger),
      ui.button(toggle, pauseOrResume),
      isRecurring && ui.button("Backfill", () => backfill(schedule).then(screen.refresh)),
      schedule.backfills && ui.button("Stop backfill", stopBackfill),
      ui.linkButton("Edit", links.edit(code)),
    ],
    (schedule || runs.some(({ state }) => isOpen(state))) && ui.button("Cancel schedule", cancel, "danger"),
  ];
}

function details(schedule: Schedule): HTMLElement {
  const { next, cron, every, at, start, end, jitter, limit, pauseAfterFailures: failures, backfills } = schedule;
  return ui.facts(
    {
      "Next run": next ? [ui.when(next), ui.below(ui.date(next))] : "None",
      Cron: cron && ui.mono(cron),
      Rule: schedule.rrule && ui.mono(schedule.rrule),
      Every: every !== undefined && duration(every),
      At: at && ui.date(at),
      "Time zone": schedule.timezone,
      Starts: start && ui.date(start),
      Ends: end && ui.date(end),
      Jitter: jitter !== undefined && duration(jitter),
      Overlap: schedule.overlap ?? "allow",
      "Missed runs": `${schedule.missed ?? "once"}, after ${duration(schedule.grace ?? 60_000)} of grace`,
      Limit: limit !== undefined && count(limit, "run"),
      "Pauses after": failures !== undefined && `${count(failures, "failure")} in a row`,
      Backfills: backfills?.map((left) => h("div", "", ui.date(left.next), " to ", ui.date(left.to))),
      Note: !schedule.paused && schedule.note,
    },
    "across",
  );
}

function outcome({ error, result }: Run): Child {
  if (error) return h("div", "error line", clip(error));
  return result !== undefined && h("code", "line", clip(jsonLine(result)));
}

function runTable(code: string, runs: Run[]): HTMLElement {
  if (runs.length === 0) return ui.empty("No runs yet", "They show here as soon as they start.");
  const occurrence = ({ id, scheduledAt, cause }: Run) => [
    ui.link(ui.date(scheduledAt), links.run(code, id), "name"),
    cause !== "schedule" && h("span", "tag", cause),
  ];
  return ui.table(
    runs,
    ({ id }) => id,
    [
      ["Scheduled for", occurrence, "tight"],
      ["State", ({ state }) => badge(state), "tight"],
      ["Outcome", outcome, "rest"],
      ["Took", ({ startedAt, finishedAt }) => finishedAt && elapsed(startedAt, finishedAt), "end tight"],
    ],
    "runs",
  );
}

function standingOf(
  schedule: Schedule | undefined,
  runs: Run[],
  [latest]: ChangeRecord[],
): [tone: string, label: string] {
  if (schedule) return schedule.paused ? ["warn", "Paused"] : ["good", "Active"];
  if (runs.some(({ state }) => isOpen(state))) return ["busy", "Running"];
  const isCanceled =
    /^cancel(?:Prefix)?$/.test(latest?.action ?? "") && !(runs[0] && runs[0].startedAt > (latest?.at ?? ""));
  return ["idle", isCanceled ? "Cancelled" : "Ended"];
}

export function schedulePage(screen: Screen, code: string): Page {
  const unfolded = new Map<string, number>();
  let limit = FEW_RUNS;
  const showMore = (): Promise<void> => {
    limit = MANY_RUNS;
    return screen.refresh();
  };
  return {
    title: code,
    reloadsOn: (change) => change.code === code,
    async load() {
      const [schedule, { runs }, changes] = await Promise.all([
        find<Schedule>(path`schedules/${code}`),
        get<{ runs: Run[] }>(path`schedules/${code}/runs?brief=true&limit=${String(limit)}`),
        readChanges(MANY_RUNS, code),
      ]);
      if (!schedule && runs.length === 0 && changes.length === 0) {
        const back = ui.linkButton("All schedules", links.schedules);
        return () =>
          ui.emptyPage("There is no such schedule", `“${code}” has no further occurrence and no runs.`, back);
      }
      const [tone, stateLabel] = standingOf(schedule, runs, changes);
      return ({ access }) => {
        const more =
          runs.length === FEW_RUNS && limit === FEW_RUNS && h("footer", "", ui.button("Show more", showMore));
        const history = [
          (schedule || runs.length > 0) && ui.card("Runs", [runTable(code, runs), more]),
          changes.length > 0 && ui.card("Changes", changeTable(changes)),
        ];
        const top = ui.heading({
          title: code,
          trail: [["Schedules", links.schedules]],
          badge: h("span", `badge ${tone}`, stateLabel),
          subtitle: schedule?.words ?? "It has no further occurrence.",
          actions: access === "write" && controls(screen, code, schedule, runs),
        });
        if (!schedule) return [top, history];
        const workflow = ui.card("Workflow", [
          graph({ workflow: schedule.run, unfolded, redraw: screen.redraw }),
          h("details", "more", h("summary", "", "As JSON"), ui.json(schedule.run)),
        ]);
        const since = schedule.paused && ["Since ", ui.date(schedule.paused), schedule.note && ` · ${schedule.note}`];
        return [
          top,
          since && ui.notice("warn", "This schedule is paused", since),
          ui.card("Details", details(schedule)),
          workflow,
          history,
        ];
      };
    },
  };
}
