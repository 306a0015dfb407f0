// A workflow as a graph: of a run, with each step's state, or of a schedule, with each task's arguments.
import { h, svg } from "../dom.js";
import { clip, count, elapsed } from "../format.js";
import { jsonLine } from "../json.js";
import type { Step, Workflow } from "../types.js";
import { layOut, NODE, type Placed } from "./graph-layout.js";
import { STATES, tally } from "./states.js";

const UNFOLD = 50;

interface Graph {
  workflow: Workflow;
  unfolded: Map<string, number>;
  redraw(): void;
  steps?: readonly Step[];
  selected?: number;
  select?(index: number): void;
}

function progressOf({ state, attempts, sentAt, finishedAt }: Step): string {
  const extra = attempts > 1 ? `${attempts} tries` : sentAt && finishedAt && elapsed(sentAt, finishedAt);
  return extra ? `${STATES[state].label} · ${extra}` : STATES[state].label;
}

function nodeView(node: Placed, { steps, selected, select, unfolded, redraw }: Graph): HTMLElement {
  const style = { left: `${node.x}px`, top: `${node.y}px`, width: `${NODE.width}px`, height: `${NODE.height}px` };
  const lines = (title: string, detail: string) => [
    h("strong", { title }, title),
    h("span", { title: detail }, detail),
  ];
  if ("fold" in node) {
    const onclick = (): void => {
      unfolded.set(node.fold, (unfolded.get(node.fold) ?? 0) + UNFOLD);
      redraw();
    };
    const content = lines(`Show ${count(node.to - node.from, "more step")}`, tally(node.hidden));
    return h("button", { class: "node fold", style, onclick, "data-key": `fold ${node.to}` }, content);
  }
  const { index, task } = node;
  const step = steps?.[index];
  if (!step) return h("div", { class: "node", style }, lines(task.task, clip(jsonLine(task.args ?? []))));
  const props = {
    class: `node step ${STATES[step.state].tone}`,
    style,
    "aria-pressed": String(index === selected),
    "data-key": `step ${index}`,
    onclick: () => select?.(index),
  };
  return h("button", props, lines(task.task, progressOf(step)));
}

export function graph(options: Graph): HTMLElement {
  const { width, height, nodes, edges, labels } = layOut(options.workflow, options.steps ?? [], options.unfolded);
  const lines = svg(
    "svg",
    { width, height, "aria-hidden": "true" },
    edges.map(({ path, kind }) => svg("path", { d: path, class: kind })),
    labels.map(({ x, y, text, kind }) => svg("text", { x, y, class: kind }, text)),
  );
  const plane = h(
    "div",
    { class: "plane", style: { width: `${width}px`, height: `${height}px` } },
    lines,
    nodes.map((node) => nodeView(node, options)),
  );
  return h("div", { class: "graph", role: "group", "aria-label": "Steps", tabindex: 0 }, plane);
}
