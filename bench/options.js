// Reads the command line.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { sizesFor } from "./method.js";
import { rowsFor } from "./rows.js";

const NAMES = [...new Set(rowsFor(sizesFor(false)).map((row) => row.case))];
/** Each has a flag of its name. With none of them, the mode is "compare". */
const MODES = ["growth", "apply", "listing", "shards"];

export const USAGE = `Usage: node bench/run.js [options]

  --runs <n>       Runs of each case (default 3)
  --quick          A tenth of the sizes, and one run
  --only <cases>   Some of these, with commas between:
                   ${NAMES.join(", ")}
  --side <side>    Only carillon (with the floor), or only bullmq
  --growth         Carillon alone, among few pending schedules and among many
  --apply          The command "apply" on large files
  --against <dir>  With --apply: a built checkout of another commit, to compare with
  --listing        Listing a prefix and finding runs, in a store and in one ten times its size
  --shards         A burst with one shard and scheduler, and with two
  --aof            Have Redis keep an append-only file
  --profile <dir>  Write a CPU profile of each of Carillon's processes
  --out <file>     Where the JSON goes (default .cache/bench.json, or .cache/bench-growth.json and so on)

It exits with 1 if a case fails its checks. A missed target only shows in the table.`;

export function readOptions() {
  const [string, boolean] = [{ type: "string" }, { type: "boolean" }];
  const texts = { runs: string, only: string, side: string, profile: string, out: string, against: string };
  const modeFlags = Object.fromEntries(MODES.map((name) => [name, boolean]));
  const { values } = parseArgs({ options: { ...texts, ...modeFlags, quick: boolean, aof: boolean, help: boolean } });
  const { quick = false, side, only, against } = values;
  const [mode = "compare", second] = MODES.filter((name) => values[name]);
  if (second) throw new Error(`--${mode} and --${second} are run one at a time`);
  const runs = Number(values.runs ?? (quick ? 1 : 3));
  if (!Number.isInteger(runs) || runs < 1) throw new Error("--runs must be a whole number, at least 1");
  const names = only === undefined ? NAMES : [...new Set(only.split(","))];
  const unknown = names.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) throw new Error(`there is no case "${unknown}"; there are ${NAMES.join(", ")}`);
  if (![undefined, "carillon", "bullmq"].includes(side)) throw new Error("--side must be carillon or bullmq");
  if (mode !== "compare" && (only || side)) throw new Error(`--${mode} takes neither --only nor --side`);
  if (against && mode !== "apply") throw new Error("--against goes with --apply only");
  if (against && !existsSync(resolve(against, "dist/cli/main.js"))) throw new Error(`there is no build in ${against}`);
  return {
    wantsHelp: values.help,
    isQuick: quick,
    mode,
    against: against && resolve(against),
    hasAppendOnlyFile: values.aof,
    sizes: sizesFor(quick),
    runs,
    names,
    side,
    profile: values.profile && resolve(values.profile),
    out: values.out ?? (mode === "compare" ? ".cache/bench.json" : `.cache/bench-${mode}.json`),
  };
}
