// Turns a Lua script into a JavaScript module, so that nothing has to be read from disk at run time.
// The source imports `claim.lua` as "./claim.lua.js". The build writes that module, and the tests make it on demand.
import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";

/** Replaces each line `--#include <relative path>` with that file. A file is included only once. */
function assemble(file, included) {
  return readFileSync(file, "utf8").replace(/^--#include (\S+\.lua)\r?$/gm, (_, path) => {
    const other = resolve(dirname(file), path);
    if (included.has(other)) return "";
    included.add(other);
    return assemble(other, included);
  });
}

export function luaText(file) {
  return assemble(file, new Set());
}

/** For Vitest, which loads the source without a build. A test that imports from the build finds real modules. */
export const luaPlugin = {
  name: "lua",
  enforce: "pre",
  resolveId: (path, importer) =>
    path.endsWith(".lua.js") && importer.endsWith(".ts")
      ? resolve(dirname(importer), path.slice(0, -".js".length))
      : undefined,
  load: (file) => (file.endsWith(".lua") ? `export default ${JSON.stringify(luaText(file))};` : undefined),
};
