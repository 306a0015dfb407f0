// How the states of runs and steps look.
import { type Child, h } from "../dom.js";
import { absolute, count } from "../format.js";
import type { Attempt, Cancellation, Schedule, State } from "../types.js";
import { below, date, pre } from "./blocks.js";

export const STATES: Record<State, { label: string; tone: string }> = {
  PENDING: { label: "Pending", tone: "idle" },
  RECEIVED: { label: "Received", tone: "busy" },
  STARTED: { label: "Running", tone: "busy" },
  RETRY: { label: "Retrying", tone: "warn" },
  SUCCESS: { label: "Succeeded", tone: "good" },
  FAILURE: { label: "Failed", tone: "bad" },
  CANCELED: { label: "Cancelled", tone: "idle" },
  SKIPPED: { label: "Skipped", tone: "idle" },
};
const STRIP = 10;

export function isOpen(state: State): boolean {
  return ["PENDING", "RECEIVED", "STARTED", "RETRY"].includes(state);
}

export function badge(state: State): HTMLElement {
  return h("span", `badge ${STATES[state].tone}`, STATES[state].label);
}

/** Such as "3 succeeded, 1 failed". */
export function tally(items: readonly { state: State }[]): string {
  const counts = new Map<State, number>();
  for (const { state } of items) counts.set(state, (counts.get(state) ?? 0) + 1);
  return [...counts].map(([state, amount]) => `${count(amount)} ${STATES[state].label.toLowerCase()}`).join(", ");
}

/** Recent outcomes, the newest on the right. A failure differs in height as well as in colour. */
export function strip({ recent }: Pick<Schedule, "recent">): HTMLElement {
  const shown = recent.slice(0, STRIP).reverse();
  const marks = shown.map(({ id, state, scheduledAt }) => {
    const title = `${isOpen(state) ? "Unfinished" : STATES[state].label}, ${absolute(scheduledAt)}`;
    return h("i", { class: STATES[state].tone, title, "data-key": id });
  });
  const blanks = Array.from({ length: STRIP - shown.length }, () => h("span"));
  return h("div", { class: "strip", role: "img", "aria-label": tally(shown) || "No runs yet" }, blanks, marks);
}

export function attempts(failures: readonly Attempt[]): Child {
  const items = failures.map(({ attempt, at, error, stack }) =>
    h(
      "li",
      "",
      below([`Attempt ${attempt}, `, date(at)]),
      pre(error, "bad"),
      stack && h("details", "", h("summary", "", "Stack"), pre(stack)),
    ),
  );
  return items.length > 0 && h("ol", "attempts", items);
}

export function cancellationWords({ found, withdrawn, running }: Cancellation): string {
  if (!found) return "There was nothing left to cancel.";
  const taken = withdrawn ? ` ${count(withdrawn, "message")} taken back.` : "";
  return `Cancelled.${taken}${running ? ` ${count(running, "step")} had already reached a worker, and may still run.` : ""}`;
}
