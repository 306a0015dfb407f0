// The queues, and the Node workers that serve them.
import { ApiError, get } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { links, type Page } from "../page.js";
import { below, card, empty, heading, link, table, when } from "../parts/blocks.js";
import type { Queue, Status, Worker } from "../types.js";

export function queueTable(queues: Queue[], paused: Status["pausedQueues"]): HTMLElement {
  if (queues.length === 0) return empty("No queues yet", "A queue shows here once a step has been sent to it.");
  const deepest = Math.max(10, ...queues.map(({ depth }) => depth));
  const name = ({ queue, target, protocol }: Queue) => [
    link(queue, links.queue(queue, target), "name"),
    paused
      .filter((one) => one.queue === queue && one.target === target)
      .map(({ held }) => [" ", h("span", "badge idle", held > 0 ? `Paused, holds ${count(held)}` : "Paused")]),
    below(`${target || "default"} target · ${protocol}`),
  ];
  const gauge = ({ depth }: Queue) =>
    h(
      "div",
      "gauge",
      h("span", "", h("i", { style: { width: `${(100 * depth) / deepest}%` } })),
      h("b", "", count(depth)),
    );
  return table(
    queues,
    ({ target, queue }) => `${target} ${queue}`,
    [
      ["Queue", name],
      ["Waiting", gauge, "end"],
      ["Dead", ({ dead }) => h("span", dead ? "badge bad" : "muted", count(dead)), "end"],
    ],
    "flat",
  );
}

function workerTable(workers: Worker[]): HTMLElement {
  if (workers.length === 0) return empty("No Node worker is running", "Go and Celery workers do not show here.");
  return table(workers, ({ name, target, queue }) => `${name} ${target} ${queue}`, [
    ["Worker", ({ name }) => h("span", "name", name)],
    ["Queue", ({ queue, target }) => link(queue, links.queue(queue, target))],
    ["Holds", ({ held }) => count(held, "message")],
    ["Lease ends", ({ leaseEndsAt }) => when(leaseEndsAt), "end labelled"],
  ]);
}

/** A token that is held to a prefix may not see them. */
function noWorkers(error: unknown): { workers?: undefined } {
  if (error instanceof ApiError && error.status === 403) return {};
  throw error;
}

export function queuesPage(): Page {
  return {
    title: "Queues",
    async load() {
      const [{ queues }, { workers }] = await Promise.all([
        get<{ queues: Queue[] }>("queues"),
        get<{ workers?: Worker[] }>("workers").catch(noWorkers),
      ]);
      return ({ pausedQueues }) => [
        heading({ title: "Queues" }),
        card("Depths", queueTable(queues, pausedQueues)),
        workers && card("Node workers", workerTable(workers)),
      ];
    },
  };
}
