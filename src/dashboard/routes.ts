// Maps the address in the URL's hash to a page.
import { links, type Page, type Screen } from "./page.js";
import { changesPage } from "./pages/changes.js";
import { editPage } from "./pages/edit.js";
import { overviewPage } from "./pages/overview.js";
import { queuePage } from "./pages/queue.js";
import { queuesPage } from "./pages/queues.js";
import { runPage } from "./pages/run.js";
import { runsPage } from "./pages/runs.js";
import { schedulePage } from "./pages/schedule.js";
import { schedulesPage } from "./pages/schedules.js";
import { emptyPage, linkButton } from "./parts/blocks.js";

function namesIn(route: string): string[] {
  try {
    return route.split("/").slice(1).map(decodeURIComponent);
  } catch {
    return [route];
  }
}

export function pageAt(hash: string, screen: Screen): Page {
  const [route = "", search] = hash.split(/\?(.*)/s);
  const options = new URLSearchParams(search);
  const [section, name, part, id] = namesIn(route);
  if (!section) return overviewPage();
  if (section === "runs") return runsPage(screen, options);
  if (section === "changes") return changesPage();
  if (section === "new") return editPage(undefined);
  if (section === "queues") return name ? queuePage(screen, name, options.get("target") ?? "") : queuesPage();
  if (section === "schedules") {
    if (!name) return schedulesPage(screen, options);
    if (!part) return schedulePage(screen, name);
    if (part === "edit") return editPage(name);
    if (part === "runs" && id) return runPage(screen, name, id);
  }
  const view = () => emptyPage("There is no such page", "Check the address.", linkButton("Overview", links.overview));
  return { title: "Not found", load: async () => view };
}
