// The fields that filter the Runs page.
import { h } from "../dom.js";
import { STATES } from "../parts/states.js";
import type { RunFilter } from "../types.js";

const NAMES = ["state", "task", "error", "prefix", "from", "to"] as const;
const CHOICES = {
  "": "Any",
  UNFINISHED: "Unfinished",
  ...Object.fromEntries(
    Object.entries(STATES).flatMap(([state, { label }]) => (state === "RECEIVED" ? [] : [[state, label]])),
  ),
};
const TYPING_PAUSE = 300;

export function filterIn(options: URLSearchParams): RunFilter {
  const filter: RunFilter = Object.fromEntries(
    NAMES.flatMap((name) => (options.get(name) ? [[name, options.get(name)]] : [])),
  );
  return filter.state ? { ...filter, state: filter.state.toUpperCase() } : filter;
}

/** The instant in the browser's zone, as a field for a date and a time takes it. */
function localText(instant: string | undefined): string {
  const date = new Date(instant ?? "");
  return Number.isNaN(date.getTime())
    ? ""
    : new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

/** Calls `onChange` with the fields that the user has changed. An empty one is undefined. */
export function filterForm(filter: RunFilter, onChange: (changed: RunFilter) => void): HTMLElement {
  let [changed, typing]: [RunFilter, number | undefined] = [{}, undefined];
  const oninput = (event: Event): void => {
    const { name, value, type } = event.target as HTMLInputElement;
    changed = {
      ...changed,
      [name]: (value && type === "datetime-local" ? new Date(value).toISOString() : value) || undefined,
    };
    clearTimeout(typing);
    typing = window.setTimeout(
      () => {
        if (form.isConnected) onChange(changed);
        changed = {};
      },
      name === "state" ? 0 : TYPING_PAUSE,
    );
  };
  const field = (label: string, control: HTMLElement): HTMLElement =>
    h("div", "field", h("label", { class: "label", for: control.id }, label), control);
  const named = (name: string) => ({ name, id: `filter-${name}` });
  const text = (name: "task" | "prefix") =>
    h("input", { ...named(name), type: "search", maxlength: 256, value: filter[name] });
  const time = (name: "from" | "to") =>
    h("input", { ...named(name), type: "datetime-local", step: 1, value: localText(filter[name]) });
  const options = Object.entries(CHOICES).map(([value, label]) =>
    h("option", { value, selected: value === filter.state }, label),
  );
  const form = h(
    "form",
    {
      class: "card filters",
      role: "search",
      "aria-label": "Filters",
      "data-key": "filters",
      oninput,
      onsubmit: (event) => event.preventDefault(),
    },
    field("State", h("select", named("state"), options)),
    field("Task", text("task")),
    field("Code begins with", text("prefix")),
    field("Started from", time("from")),
    field("Started up to", time("to")),
  );
  return form;
}
