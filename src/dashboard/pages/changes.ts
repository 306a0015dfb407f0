// Who changed what.
import { get, query } from "../api.js";
import { type Child, h } from "../dom.js";
import { count } from "../format.js";
import { links, type Page } from "../page.js";
import { below, card, date, empty, heading, link, mono, table } from "../parts/blocks.js";
import type { ChangeRecord } from "../types.js";

const MOST = { changes: 5000, rows: 200 };
/** More than this many like changes in a row, each within a minute of the last, are shown as one. */
const FOLDED = { beyond: 3, within: 60_000, named: 100 };

export async function readChanges(limit: number, code?: string): Promise<ChangeRecord[]> {
  return (await get<{ changes: ChangeRecord[] }>(`changes${query({ code, limit: String(limit) })}`)).changes;
}

function subjectOf({ code, runId, queue = "", target = "" }: ChangeRecord): Child {
  if (code === undefined) return [link(queue, links.queue(queue, target), "name"), below("Queue")];
  return [link(code, links.schedule(code), "name"), runId && below(link(`Run ${runId}`, links.run(code, runId)))];
}

type Row = [ChangeRecord, ...ChangeRecord[]];

function fold(changes: readonly ChangeRecord[]): Row[] {
  const rows: Row[] = [];
  for (const change of changes) {
    const [row, last] = [rows.at(-1), rows.at(-1)?.at(-1)];
    const isAlike =
      last?.action === change.action &&
      last.by === change.by &&
      Date.parse(last.at) - Date.parse(change.at) < FOLDED.within;
    if (row && isAlike) row.push(change);
    else rows.push([change]);
  }
  return rows.flatMap((row) => (row.length > FOLDED.beyond ? [row] : row.map((one): Row => [one])));
}

function subjectsOf(row: Row): Child {
  if (row.length === 1) return subjectOf(row[0]);
  const items = row.slice(0, FOLDED.named).map((one) => h("li", "", subjectOf(one)));
  const rest = row.length > items.length && below(`and ${count(row.length - items.length)} more`);
  return h("details", "", h("summary", "name", count(row.length, "change")), h("ul", "", items), rest);
}

export function changeTable(changes: readonly ChangeRecord[]): HTMLElement {
  if (changes.length === 0) return empty("No changes", "A change shows here with the name of whoever made it.");
  return table(
    fold(changes).slice(0, MOST.rows),
    ([{ at, action, code, runId }]) => `${at} ${action} ${code} ${runId}`,
    [
      ["On", subjectsOf],
      ["Action", ([{ action }]) => mono(action)],
      ["By", ([{ by }]) => h("span", "name", by)],
      ["When", ([{ at }]) => date(at), "end"],
    ],
    "changes",
  );
}

export function changesPage(): Page {
  return {
    title: "Changes",
    reloadsOn: ({ type }) => type.startsWith("schedule."),
    async load() {
      const changes = await readChanges(MOST.changes);
      return () => [heading({ title: "Changes" }), card("Newest first", changeTable(changes))];
    },
  };
}
