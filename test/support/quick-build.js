// The tests start the command, or a program that imports the library, hundreds of times, and each start loads hundreds of
// modules. So most tests use a bundle of the build, which is the same code in a few files, and loads in a third of the time.
import { chmodSync, rmSync, statSync, writeFileSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** A folder that can stand for the package. */
export const QUICK_PACKAGE = `${ROOT}.cache/bundle`;
export const QUICK_COMMAND = `${QUICK_PACKAGE}/main.js`;

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** A module that finds another file by its own address must still look in dist/. */
const keepAddresses = {
  name: "keep-addresses",
  transform: {
    filter: { id: `${ROOT}dist/**`, code: "import.meta.url" },
    handler: (code, file) => code.replaceAll("import.meta.url", JSON.stringify(pathToFileURL(file).href)),
  },
};

/** A global set-up. It makes the bundle if the build is newer. */
export default async function setup() {
  if (changedAt(QUICK_COMMAND) >= changedAt(`${ROOT}dist/schedules.schema.json`)) return;
  const { build } = await import("rolldown");
  rmSync(QUICK_PACKAGE, { recursive: true, force: true });
  await build({
    input: { main: `${ROOT}dist/cli/main.js`, index: `${ROOT}dist/index.js`, testing: `${ROOT}dist/testing/index.js` },
    platform: "node",
    external: ["@aws-sdk/client-sqs"],
    plugins: [keepAddresses],
    logLevel: "silent",
    output: { dir: QUICK_PACKAGE },
  });
  const exports = { ".": "./index.js", "./testing": "./testing.js" };
  writeFileSync(`${QUICK_PACKAGE}/package.json`, JSON.stringify({ type: "module", exports }));
  chmodSync(QUICK_COMMAND, 0o755);
}
