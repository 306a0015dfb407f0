// The tests start the command hundreds of times, and each start loads hundreds of modules. So most tests start a bundle of
// the build, which is the same code in a few files, and loads in a third of the time.
import { rmSync, statSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const FOLDER = `${ROOT}.cache/command`;
export const QUICK_COMMAND = `${FOLDER}/main.js`;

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
  rmSync(FOLDER, { recursive: true, force: true });
  await build({
    input: `${ROOT}dist/cli/main.js`,
    platform: "node",
    external: ["@aws-sdk/client-sqs"],
    plugins: [keepAddresses],
    logLevel: "silent",
    output: { dir: FOLDER },
  });
}
