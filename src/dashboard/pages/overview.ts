// The overview page: the scheduler's status, coming runs, recent failures and queues.
import { get } from "../api.js";
import { type Child, h } from "../dom.js";
import { clip, count, roughly } from "../format.js";
import { links, type Page } from "../page.js";
import { below, card, empty, heading, link, linkButton, mono, notice, table, when } from "../parts/blocks.js";
import { failedText } from "../parts/failures.js";
import { timeline } from "../parts/timeline.js";
import type { Failure, FailureGroups, Queue, Status, Upcoming } from "../types.js";
import { queueTable } from "./queues.js";

const FAILURES = 6;
const UPCOMING = 100;

function figure(label: string, value: string, detail: Child, tone = ""): HTMLElement {
  return h("div", `card figure ${tone}`, h("span", "muted", label), h("strong", "", value), below(detail));
}

function figures({ leader, lateness, schedules, next, due, steps, receipts, prefix }: Status): HTMLElement {
  return h(
    "div",
    "figures",
    leader
      ? figure("Leader", "Active", `${leader.name} · term ${leader.term}`, "good")
      : figure("Leader", "None", "No scheduler leads", "bad"),
    figure("Schedules", count(schedules), next ? ["Next run ", when(next)] : "Nothing is coming up"),
    lateness === undefined
      ? figure("Lateness", "–", prefix ? "Not measured for a prefix" : "No occurrence sent lately")
      : figure("Lateness", roughly(lateness), "Of the latest hand-overs", lateness > 5000 ? "warn" : ""),
    figure("Backlog", `${count(due)} due`, `${count(steps, "open step")} · ${count(receipts, "unread receipt")}`),
  );
}

function failureList(failures: Failure[]): HTMLElement {
  if (failures.length === 0) return empty("No recent failures", "Runs that fail show here, with their errors.");
  const items = failures
    .slice(0, FAILURES)
    .map(({ code, runId, at, error }) =>
      h(
        "li",
        { "data-key": `${runId} ${at}` },
        h("div", "spread", link(code, links.run(code, runId), "name"), when(at)),
        h("div", "error line", clip(error ?? "")),
      ),
    );
  return h("ul", "rows", items);
}

function setAside({ setAside: items, setAsideCount }: Status): Child {
  const rows = table(items, ({ kind, name }) => `${kind} ${name}`, [
    [
      "Name",
      ({ kind, name }) => [kind === "schedule" ? link(name, links.schedule(name), "name") : mono(name), below(kind)],
    ],
    ["Reason", ({ reason }) => h("span", "error", reason)],
    ["When", ({ at }) => when(at), "end"],
  ]);
  return items.length > 0 && card("Set aside", rows, `${count(setAsideCount, "time")} in all`);
}

export function overviewPage(): Page {
  return {
    title: "Overview",
    async load() {
      const [{ failures }, groups, { runs }, { queues }] = await Promise.all([
        get<{ failures: Failure[] }>("failures"),
        get<FailureGroups>("failures/groups"),
        get<{ runs: Upcoming[] }>(`upcoming?limit=${UPCOMING}`),
        get<{ queues: Queue[] }>("queues"),
      ]);
      return (status) => [
        heading({
          title: "Overview",
          actions: status.access === "write" && linkButton("New schedule", links.create, "primary"),
        }),
        !status.leader &&
          notice("bad", "No scheduler is leading", [
            "Nothing is sent until one runs. Start ",
            mono("carillon serve"),
            ".",
          ]),
        figures(status),
        setAside(status),
        card(
          "Coming up",
          runs.length > 0
            ? timeline(runs, runs.length === UPCOMING)
            : empty("Nothing is coming up", "The next runs of active schedules show here."),
        ),
        h(
          "div",
          "columns even",
          card(
            "Recent failures",
            failureList(failures),
            groups.count > 0 && link(failedText(groups), links.runs({ state: "FAILURE" })),
          ),
          card("Queues", queueTable(queues, status.pausedQueues)),
        ),
      ];
    },
  };
}
