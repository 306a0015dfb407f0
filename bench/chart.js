// Draws a report's ratios against their targets: node bench/chart.js <json> <svg>
import { readFileSync, writeFileSync } from "node:fs";
import { amount } from "./table.js";

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [860, 290, 690, 64, 28];
// The picture has a ground of its own, since it cannot know the colour of the page around it.
const STYLE = `
  svg { font: 13px system-ui, sans-serif }
  .ground { fill: #ffffff } text, .target { fill: #1f2328 } .note { fill: #59636e } line { stroke: #d1d9e0 }
  .holds { fill: #54aeff } .misses { fill: #fb8f44 }
  @media (prefers-color-scheme: dark) {
    .ground { fill: #0d1117 } text, .target { fill: #f0f6fc } .note { fill: #9198a1 } line { stroke: #3d444d }
    .holds { fill: #1f6feb } .misses { fill: #bd561d }
  }`;

const escaped = (words) => words.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const text = (x, y, words, attributes = "") => `<text x="${x}" y="${y}" ${attributes}>${escaped(words)}</text>`;

/** Turns the ratios of times and sizes over, so that longer is better in every row. */
function advantage({ label, ratio, target, holds }) {
  return target.atLeast === undefined
    ? { label, holds, value: 1 / ratio, goal: 1 / target.atMost }
    : { label, holds, value: ratio, goal: target.atLeast };
}

function draw({ rows, versions }) {
  const bars = rows.filter((row) => row.ratio > 0 && row.target).map(advantage);
  if (bars.length === 0) throw new Error("the report has no ratios: measure both sides");
  const powers = bars.flatMap(({ value, goal }) => [Math.log2(value), Math.log2(goal)]);
  const [least, most] = [Math.floor(Math.min(0, ...powers) - 0.5), Math.ceil(Math.max(1, ...powers))];
  const x = (value) => Math.round(LEFT + ((Math.log2(value) - least) / (most - least)) * (RIGHT - LEFT));
  const bottom = TOP + bars.length * ROW;
  const title = `How many times better Carillon does than BullMQ ${versions.bullmq}`;
  const parts = [
    `<title>${escaped(title)}</title>`,
    `<style>${STYLE}\n</style>`,
    `<rect class="ground" width="100%" height="100%" rx="6"/>`,
    text(16, 26, title, 'font-weight="600" font-size="15"'),
    text(16, 46, "Further right is better, on a logarithmic scale. The upright mark is the target.", 'class="note"'),
  ];
  for (let power = least; power <= most; power++) {
    const at = x(2 ** power);
    const name = power < 0 ? `1/${2 ** -power}` : `${2 ** power}×`;
    parts.push(`<line x1="${at}" x2="${at}" y1="${TOP}" y2="${bottom}" stroke-width="${power === 0 ? 3 : 1}"/>`);
    parts.push(text(at, bottom + 18, name, 'class="note" text-anchor="middle"'));
  }
  for (const [index, { label, value, goal, holds }] of bars.entries()) {
    const y = TOP + index * ROW;
    const [from, to] = [x(1), x(value)].sort((a, b) => a - b);
    parts.push(
      text(LEFT - 10, y + 18, label, 'text-anchor="end"'),
      `<rect class="${holds ? "holds" : "misses"}" x="${from}" y="${y + 6}" width="${to - from}" height="16"/>`,
      `<rect class="target" x="${x(goal) - 1}" y="${y + 2}" width="3" height="24"/>`,
      text(RIGHT + 60, y + 18, amount(value, "×"), 'font-weight="600" text-anchor="end"'),
      text(RIGHT + 70, y + 18, `${holds ? "meets" : "misses"} ${amount(goal, "×")}`, 'class="note"'),
    );
  }
  const size = `width="${WIDTH}" height="${bottom + 32}" viewBox="0 0 ${WIDTH} ${bottom + 32}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" role="img" ${size}>\n${parts.join("\n")}\n</svg>\n`;
}

try {
  const [from, to] = process.argv.slice(2);
  if (!to) throw new Error("usage: node bench/chart.js <json> <svg>");
  const report = JSON.parse(readFileSync(from, "utf8"));
  if (report.mode !== "compare") throw new Error(`${from} is not a report of the comparison`);
  writeFileSync(to, draw(report));
} catch (error) {
  console.error(`chart: ${error.message}`);
  process.exitCode = 1;
}
