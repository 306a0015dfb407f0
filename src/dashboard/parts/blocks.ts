// The pieces that pages are made of.
import { type Child, h } from "../dom.js";
import { absolute, messageOf, relative } from "../format.js";
import { jsonBlock } from "../json.js";
import { toast } from "./dialogs.js";

const busy = new WeakSet<EventTarget>();

/** A button that ignores presses while its action is running, and shows a toast if the action fails. */
export function button(label: string, action: () => unknown, kind = ""): HTMLElement {
  const onclick = async ({ currentTarget }: Event): Promise<void> => {
    if (!currentTarget || busy.has(currentTarget)) return;
    busy.add(currentTarget);
    try {
      await action();
    } catch (error) {
      toast(messageOf(error), "bad");
    } finally {
      busy.delete(currentTarget);
    }
  };
  const key = /^(Pause|Resume)$/.test(label) ? "Pause" : label;
  return h("button", { type: "button", class: `button ${kind}`, "data-key": key, onclick }, label);
}

export function link(label: Child, href: string, kind?: string): HTMLElement {
  return h("a", { href, class: kind }, label);
}

export function linkButton(label: string, href: string, kind = ""): HTMLElement {
  return link(label, href, `button ${kind}`);
}

interface Heading {
  title: Child;
  trail?: [label: string, href: string][];
  badge?: Child;
  subtitle?: Child;
  actions?: Child;
}

export function heading({ title, trail, badge, subtitle, actions }: Heading): HTMLElement {
  const crumbs = trail?.map(([label, href]) => link(label, href, "crumb"));
  return h(
    "header",
    "heading",
    h(
      "div",
      "",
      crumbs && h("nav", { class: "trail", "aria-label": "Breadcrumb" }, crumbs),
      h("div", "title", h("h1", "", title), badge),
      subtitle && h("p", "muted", subtitle),
    ),
    actions && h("div", "actions", actions),
  );
}

export function card(title: string, content: Child, aside?: Child): HTMLElement {
  const head = h("header", "", h("h2", "", title), aside && h("div", "actions muted", aside));
  return h("section", { class: "card", "data-key": title, "aria-label": title }, head, content);
}

export function empty(title: string, advice: Child, action?: Child): HTMLElement {
  return h("div", { class: "empty", "data-key": "empty" }, h("strong", "", title), h("p", "muted", advice), action);
}

/** Like `empty`, for a page that has nothing else. */
export function emptyPage(title: string, advice: Child, action: Child): HTMLElement {
  return h("div", { class: "empty", "data-key": "empty" }, h("h1", "", title), h("p", "muted", advice), action);
}

export function notice(tone: string, title: string, text?: Child): HTMLElement {
  return h("div", { class: `notice ${tone}`, "data-key": title }, h("strong", "", title), text && h("p", "", text));
}

export type Column<T> = [title: string, cell: (row: T) => Child, kind?: string];

export function table<T>(rows: readonly T[], keyOf: (row: T) => string, columns: Column<T>[], kind = ""): HTMLElement {
  const head = columns.map(([title, , style]) => h("th", { scope: "col", class: style }, title));
  const cells = (row: T) =>
    columns.map(([title, cell, style]) => h("td", { class: style, "data-title": title }, cell(row)));
  const body = rows.map((row) => h("tr", { "data-key": keyOf(row) }, cells(row)));
  return h("table", kind, h("thead", "", h("tr", "", head)), h("tbody", "", body));
}

/** `trail` has the cursors that led to the page that is shown, and `next` is that of the following page. */
export function pager(trail: string[], next: string | undefined, turnTo: (trail: string[]) => unknown): Child {
  const buttons = [
    trail.length > 0 && button("Previous", () => turnTo(trail.slice(0, -1))),
    next && button("Next", () => turnTo([...trail, next])),
  ];
  return (
    buttons.some(Boolean) &&
    h("footer", "", h("span", "muted", `Page ${trail.length + 1}`), h("div", "actions", buttons))
  );
}

/** A list of labelled values. Entries without a value are left out. */
export function facts(entries: Record<string, Child>, kind = ""): HTMLElement {
  const known = Object.entries(entries).filter(([, value]) => value);
  const rows = known.map(([name, value]) => h("div", { "data-key": name }, h("dt", "", name), h("dd", "", value)));
  return h("dl", `facts ${kind}`, rows);
}

/** A relative time, such as "in 5s", that updates as time passes. */
export function when(instant: string): HTMLElement {
  return h("time", { datetime: instant, title: absolute(instant), "data-relative": true }, relative(instant));
}

export function date(instant: string): HTMLElement {
  return h("time", { datetime: instant, title: instant }, absolute(instant));
}

export function below(text: Child): HTMLElement {
  return h("div", "below", text);
}

export function mono(text: string): HTMLElement {
  return h("code", "", text);
}

export function pre(text: string, kind = ""): HTMLElement {
  return h("pre", { class: kind, tabindex: 0 }, text);
}

export function json(value: unknown): Child {
  return value !== undefined && pre(jsonBlock(value));
}
