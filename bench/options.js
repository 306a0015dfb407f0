// Reads the command line.
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { sizesFor } from "./method.js";
import { rowsFor } from "./rows.js";

const NAMES = [...new Set(rowsFor(sizesFor(false)).map((row) => row.case))];

export const USAGE = `Usage: node bench/run.js [options]

  --runs <n>       Runs of each case (default 3)
  --quick          A tenth of the sizes, and one run
  --only <cases>   Some of these, with commas between:
                   ${NAMES.join(", ")}
  --side <side>    Only carillon (with the floor), or only bullmq
  --growth         Carillon alone, among few pending schedules and among many
  --aof            Have Redis keep an append-only file
  --profile <dir>  Write a CPU profile of each of Carillon's processes
  --out <file>     Where the JSON goes (default .cache/bench.json, or .cache/bench-growth.json)

It exits with 1 if a case fails its checks. A missed target only shows in the table.`;

export function readOptions() {
  const [string, boolean] = [{ type: "string" }, { type: "boolean" }];
  const texts = { runs: string, only: string, side: string, profile: string, out: string };
  const { values } = parseArgs({ options: { ...texts, quick: boolean, growth: boolean, aof: boolean, help: boolean } });
  const { quick = false, growth = false, side, only } = values;
  const runs = Number(values.runs ?? (quick ? 1 : 3));
  if (!Number.isInteger(runs) || runs < 1) throw new Error("--runs must be a whole number, at least 1");
  const names = only === undefined ? NAMES : [...new Set(only.split(","))];
  const unknown = names.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) throw new Error(`there is no case "${unknown}"; there are ${NAMES.join(", ")}`);
  if (![undefined, "carillon", "bullmq"].includes(side)) throw new Error("--side must be carillon or bullmq");
  if (growth && (only || side)) throw new Error("--growth takes neither --only nor --side");
  return {
    wantsHelp: values.help,
    isQuick: quick,
    isGrowth: growth,
    hasAppendOnlyFile: values.aof,
    sizes: sizesFor(quick),
    runs,
    names,
    side,
    profile: values.profile && resolve(values.profile),
    out: values.out ?? (growth ? ".cache/bench-growth.json" : ".cache/bench.json"),
  };
}
