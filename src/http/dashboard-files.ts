import { createHash } from "node:crypto";
import { extname } from "node:path";
import contents from "./dashboard-contents.js";

const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html",
  ".js": "text/javascript",
  ".css": "text/css",
  ".svg": "image/svg+xml",
};

/**
 * The page may be served at /carillon, where its relative addresses would lead out of that path. This adds the last
 * slash before any of them is used. It has to be in the page itself, since its own address would be as wrong.
 */
const FIRST_SCRIPT = `if (!location.pathname.endsWith("/")) history.replaceState(null, "", location.href.replace(/(?=[?#]|$)/, "/"));`;
export const FIRST_SCRIPT_HASH = `sha256-${createHash("sha256").update(FIRST_SCRIPT).digest("base64")}`;

/** The dashboard's files. `isMounted` tells the page that it is inside another app, which has its own login. */
export function dashboardFiles(isMounted: boolean): { path: string; type: string; content: string }[] {
  const additions = `<script>${FIRST_SCRIPT}</script>${isMounted ? '<meta name="carillon-mounted">' : ""}`;
  return Object.entries(contents).map(([name, content]) => {
    const type = `${TYPES[extname(name)]}; charset=utf-8`;
    return name === "index.html"
      ? { path: "/", type, content: content.replace("</title>", (end) => end + additions) }
      : { path: `/dashboard/${name}`, type, content };
  });
}
