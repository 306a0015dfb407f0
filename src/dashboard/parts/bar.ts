// The bar at the top of every page.
import { type Child, h } from "../dom.js";
import { clip } from "../format.js";
import { IS_MOUNTED } from "../mounting.js";
import { links } from "../page.js";
import { signOut, storedToken } from "../token.js";
import type { Status } from "../types.js";
import { button } from "./blocks.js";

const SECTIONS = [
  ["Overview", links.overview, /^(#\/?)?$/],
  ["Schedules", links.schedules, /^#\/(schedules|new)/],
  ["Runs", links.runs(), /^#\/runs/],
  ["Queues", links.queues, /^#\/queues/],
  ["Changes", links.changes, /^#\/changes/],
] as const;

export function bar(status: Status | undefined, isLive: boolean | undefined): Child {
  const [tone, words] = isLive
    ? ["good", "Live"]
    : isLive === false
      ? ["warn", "Reconnecting"]
      : ["idle", "Connecting"];
  const sections = SECTIONS.map(([name, href, pattern]) =>
    h("a", { href, "aria-current": pattern.test(location.hash) && "page" }, name),
  );
  return [
    h("a", { class: "brand", href: links.overview }, h("img", { src: "dashboard/icon.svg", alt: "" }), "Carillon"),
    h("nav", { class: "sections", "aria-label": "Sections" }, sections),
    h(
      "div",
      "standing",
      status?.prefix && h("span", { class: "tag prefix", title: status.prefix }, `Only ${clip(status.prefix, 24)}`),
      status?.access === "read" && h("span", "tag", "Read-only"),
      !IS_MOUNTED && h("span", `badge plain ${tone}`, words),
      storedToken() && button("Sign out", signOut, "small"),
    ),
  ];
}
