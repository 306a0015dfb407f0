// Who changed what.
import { get, query } from "../api.js";
import { type Child, h } from "../dom.js";
import { links, type Page } from "../page.js";
import { below, card, date, empty, heading, link, mono, table } from "../parts/blocks.js";
import type { ChangeRecord } from "../types.js";

const MOST = 200;

export async function readChanges(limit: number, code?: string): Promise<ChangeRecord[]> {
  return (await get<{ changes: ChangeRecord[] }>(`changes${query({ code, limit: String(limit) })}`)).changes;
}

function subjectOf({ code, runId, queue = "", target = "" }: ChangeRecord): Child {
  if (code === undefined) return [link(queue, links.queue(queue, target), "name"), below("Queue")];
  return [link(code, links.schedule(code), "name"), runId && below(link(`Run ${runId}`, links.run(code, runId)))];
}

export function changeTable(changes: readonly ChangeRecord[]): HTMLElement {
  if (changes.length === 0) return empty("No changes", "A change shows here with the name of whoever made it.");
  return table(
    changes,
    ({ at, action, code, runId }) => `${at} ${action} ${code} ${runId}`,
    [
      ["On", subjectOf],
      ["Action", ({ action }) => mono(action)],
      ["By", ({ by }) => h("span", "name", by)],
      ["When", ({ at }) => date(at), "end"],
    ],
    "changes",
  );
}

export function changesPage(): Page {
  return {
    title: "Changes",
    reloadsOn: ({ type }) => type.startsWith("schedule."),
    async load() {
      const changes = await readChanges(MOST);
      return () => [
        heading({ title: "Changes" }),
        card("Newest first", changeTable(changes), changes.length === MOST && `The latest ${MOST}`),
      ];
    },
  };
}
