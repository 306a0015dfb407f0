// Failed runs grouped by their error, and the retry of many runs.
import { get, send } from "../api.js";
import { type Child, h } from "../dom.js";
import { count } from "../format.js";
import { links, type Screen } from "../page.js";
import type { FailureGroups, Retried, RunFilter, Status } from "../types.js";
import { below, button, card, link, when } from "./blocks.js";
import { modal, progressDialog, toast } from "./dialogs.js";

const RUNS_AT_A_TIME = 100;
const SKIPPED_SHOWN = 3;

export function failedText({ count: amount, isComplete }: FailureGroups): string {
  return `${isComplete ? "" : "At least "}${count(amount, "failed run")}`;
}

function skippedView({ skipped }: Retried): Child {
  const items = skipped.slice(0, SKIPPED_SHOWN).map(({ code, reason }) => h("li", "below", `${code}: ${reason}`));
  return (
    skipped.length > 0 && [
      h("p", "", `${count(skipped.length, "run")} will be left alone, such as:`),
      h("ul", "", items),
    ]
  );
}

async function retryAll(given: RunFilter, screen: Screen): Promise<void> {
  // Runs that start while the question is open are not part of the answer.
  const filter = { ...given, to: given.to ?? (await get<Status>("status")).now };
  const planned = await send<Retried>("POST", "runs/retry", { ...filter, dryRun: true });
  const what = count(planned.count, "run");
  if (planned.count === 0) {
    await modal({
      title: "There is nothing to retry",
      content: skippedView(planned),
      accept: "Close",
      isOptional: true,
    });
    return;
  }
  const content = [
    h("p", "muted", "Each goes on from its failed steps. Steps that succeeded are not repeated."),
    skippedView(planned),
  ];
  if (!(await modal({ title: `Retry ${what}?`, content, accept: `Retry ${what}`, decline: "Go back" }))) return;
  const progress = progressDialog("Retrying", planned.count);
  let [done, cursor]: [number, string | undefined] = [0, undefined];
  try {
    do {
      const page: Retried = await send("POST", "runs/retry", { ...filter, limit: RUNS_AT_A_TIME, cursor });
      [done, cursor] = [done + page.count, page.cursor];
      progress.update(done);
    } while (cursor && !progress.isStopped());
  } finally {
    progress.end();
    toast(`Retried ${count(done, "run")}${done < planned.count ? ` of ${count(planned.count)}` : ""}.`);
    await screen.refresh();
  }
}

/** Shows the `most` largest groups. It is left out if nothing has failed. */
export function failureCard(
  failures: FailureGroups,
  filter: RunFilter,
  most: number,
  mayRetry: boolean,
  screen: Screen,
): Child {
  const retry = (label: string, which: RunFilter, kind: string): Child =>
    mayRetry && button(label, () => retryAll(which, screen), kind);
  const items = failures.groups.slice(0, most).map(({ error, count: amount, latest }) => {
    const own = { ...filter, state: "FAILURE", error };
    const last = below([
      "Latest: ",
      link(latest.code, links.run(latest.code, latest.id), "underlined"),
      ", ",
      when(latest.finishedAt ?? latest.startedAt),
    ]);
    return h(
      "li",
      { class: "spread", "data-key": error },
      h("div", "", link(error, links.runs(own), "error"), last),
      h("div", "actions", h("span", "badge bad", count(amount)), retry("Retry", own, "small")),
    );
  });
  const rest =
    failures.groups.length > most &&
    h("footer", "", link("All groups of failures", links.runs({ ...filter, state: "FAILURE" })));
  return (
    items.length > 0 &&
    card(
      "Failures by error",
      [h("ul", "rows", items), rest],
      [failedText(failures), retry("Retry all", filter, "small primary")],
    )
  );
}
