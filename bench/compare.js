// Runs the cases on each side, and sets the figures against the targets.
import { CASES } from "./cases/index.js";
import { measure, profileFlags } from "./measure.js";
import { rowsFor } from "./rows.js";
import { meets, summarise } from "./statistics.js";
import { amount, bound, number, table, verdict, withSpread } from "./table.js";

function sidesOf(name, only) {
  const sides = Object.keys(CASES[name].sides);
  return sides.filter((side) => !only || side.startsWith(only) || (side === "floor" && only === "carillon"));
}

function brief({ ms, bytes, nodeCpuSeconds, redisCpuSeconds }) {
  if (ms === undefined) return amount(bytes, "B");
  return `${amount(ms, "ms")}; CPU: Node ${number(nodeCpuSeconds)} s, Redis ${number(redisCpuSeconds)} s`;
}

function judge(row, cases) {
  const of = (side) => summarise((cases[row.case]?.[side] ?? []).map((figures) => figures[row.figure]));
  const [carillon, other] = [of(row.side), of(row.against)];
  const ratio = carillon && other && carillon.median / other.median;
  const judged = row.against ? ratio : carillon?.median;
  return {
    ...row,
    carillon,
    other,
    ratio,
    holds: judged === undefined ? undefined : row.target && meets(judged, row.target),
  };
}

export async function compare({ server, redis, sizes, runs, names, side: only, profile }) {
  const cases = {};
  const failures = [];
  for (let run = 1; run <= runs; run++) {
    for (const name of names) {
      const sides = sidesOf(name, only);
      // The sides take turns to go first.
      for (const side of run % 2 ? sides : sides.toReversed()) {
        await redis.flushall("SYNC");
        const job = { name, side, url: server.url, count: sizes[CASES[name].size], warmUp: sizes.warmUp };
        const execArgv = side.startsWith("carillon") ? profileFlags(profile, `${name}-${side}-${run}`) : [];
        try {
          const figures = await measure(job, { execArgv });
          cases[name] ??= {};
          cases[name][side] = [...(cases[name][side] ?? []), figures];
          console.error(`${run}/${runs} ${name}, ${side}: ${brief(figures)}`);
        } catch (error) {
          failures.push(error.message);
        }
      }
    }
  }
  const rows = rowsFor(sizes)
    .map((row) => judge(row, cases))
    .filter((row) => row.carillon || row.other);
  const lines = rows.map(({ label, unit, carillon, other, ratio, against, target, holds }) => [
    label,
    withSpread(carillon, unit),
    withSpread(other, unit),
    ratio === undefined ? "-" : amount(ratio, "×"),
    target ? bound(target, against ? "×" : unit) : "-",
    verdict(holds),
  ]);
  const text = table(["Work", "Carillon", "BullMQ, or the floor", "Ratio", "Target", "Holds"], lines);
  return { text, rows, cases, failures };
}
