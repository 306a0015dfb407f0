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
 * The dashboard's files, keyed by URL path. They are all read at the start, so no request can choose a file to open.
 */
export function dashboardFiles(): Map<string, { type: string; content: Buffer }> {
  const names = existsSync(FOLDER) ? readdirSync(FOLDER, { recursive: true, encoding: "utf8" }) : [];
  return new Map(
    names.flatMap((name) => {
      const type = TYPES.get(extname(name));
      const path = name === "index.html" ? "/" : `/dashboard/${name.replaceAll("\\", "/")}`;
      return type
        ? [[path, { type: `${type}; charset=utf-8`, content: readFileSync(join(FOLDER, name)) }] as const]
        : [];
    }),
  );
}
