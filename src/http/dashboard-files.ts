import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";

const FOLDER = fileURLToPath(new URL("../dashboard", import.meta.url));
const TYPES = new Map([
  [".html", "text/html"],
  [".js", "text/javascript"],
  [".css", "text/css"],
  [".svg", "image/svg+xml"],
]);

/**
 * A proxy may serve the page at /carillon, where its relative addresses would lead out of that path. This adds the last
 * slash before any of them is used. It has to be in the page itself, since its own address would be as wrong.
 */
const FIRST_SCRIPT = `if (!location.pathname.endsWith("/")) history.replaceState(null, "", location.href.replace(/(?=[?#]|$)/, "/"));`;
export const FIRST_SCRIPT_HASH = `sha256-${createHash("sha256").update(FIRST_SCRIPT).digest("base64")}`;

function contentOf(name: string): Buffer {
  const content = readFileSync(join(FOLDER, name));
  return name === "index.html"
    ? Buffer.from(String(content).replace("</title>", (end) => `${end}<script>${FIRST_SCRIPT}</script>`))
    : content;
}

/**
 * The dashboard's files, keyed by URL path. They are all read at the start, so no request can choose a file to open.
 */
export function dashboardFiles(): Map<string, { type: string; content: Buffer }> {
  const names = existsSync(FOLDER) ? readdirSync(FOLDER, { recursive: true, encoding: "utf8" }) : [];
  return new Map(
    names.flatMap((name) => {
      const type = TYPES.get(extname(name));
      const path = name === "index.html" ? "/" : `/dashboard/${name.replaceAll("\\", "/")}`;
      return type ? [[path, { type: `${type}; charset=utf-8`, content: contentOf(name) }] as const] : [];
    }),
  );
}
