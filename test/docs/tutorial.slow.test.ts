// Follows docs/tutorial.md as a reader would. A block whose title is a file's name is saved as that file. A block whose
// title is a terminal's name holds what is typed there (`$ command` or `^C`) and all that appears.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLI, ROOT, succeed } from "../support/command.js";
import { temporaryFolder } from "../support/redis.js";
import { until } from "../support/wait.js";

const PAGE = readFileSync(`${ROOT}docs/tutorial.md`, "utf8");
const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
const INSTALL = `npm install --silent ../carillon-${version}.tgz`;
const REDIS_URL = /redis:\/\/127\.0\.0\.1:\d+/;

/** What differs from one reader to the next. The times that the reader chooses lie in 2099, and are compared. */
const VARYING = [
  /^\[\d\d:\d\d:\d\d\.\d+\]/g,
  /\b(?!2099)\d{4}-\d\d-\d\dT[\d:.]+Z/g,
  /(?<=127\.0\.0\.1:)\d+/g,
  /(?<="scheduler":")[^"]+/g,
  /\b[0-9a-z]{24}\b/g,
  /[\d.]+(?=ms\)$)|(?<=duration_ms )[\d.]+/g,
];

/** Only whole lines count. A column's width depends on its values, so runs of spaces are made equal. */
const linesOf = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => VARYING.reduce((masked, pattern) => masked.replace(pattern, "…"), line).replace(/ +/g, " "));

function linkRepository(cwd) {
  mkdirSync(join(cwd, "node_modules/.bin"), { recursive: true });
  symlinkSync(ROOT, join(cwd, "node_modules/carillon"));
  symlinkSync(CLI, join(cwd, "node_modules/.bin/carillon"));
}

/** Runs a command in a process group of its own, since Ctrl-C goes to the whole group and not to `npx` alone. */
function startInForeground(command, { cwd, env }) {
  const { PATH, HOME, XDG_CACHE_HOME } = process.env;
  const child = spawn("sh", ["-c", `${command} 2>&1`], {
    cwd,
    env: { PATH, HOME, XDG_CACHE_HOME, ...env },
    stdio: ["ignore", "pipe", "inherit"],
    detached: true,
  });
  const job = { output: "", linesRead: 0, hasEnded: false, interrupt };
  child.stdout.setEncoding("utf8").on("data", (text) => {
    job.output += text;
  });
  const ended = once(child, "close").then(() => {
    job.hasEnded = true;
  });
  async function interrupt() {
    if (!job.hasEnded) process.kill(-child.pid, "SIGINT");
    await ended;
  }
  onTestFinished(interrupt);
  return job;
}

async function nextLinesOf(job, count) {
  await until(() => job.hasEnded || linesOf(job.output).length >= job.linesRead + count);
  const lines = linesOf(job.output).slice(job.linesRead);
  job.linesRead += lines.length;
  return lines;
}

/** Types one line, or nothing, and resolves to the lines that appear. A server is given time to print `count` lines. */
async function type(terminal, line, count) {
  const command = line.replace(/^\$ /, "");
  const [, folder] = /^cd (\S+)$/.exec(command) ?? [];
  const [, name, value] = /^export (\w+)=(\S+)$/.exec(command) ?? [];
  if (line === "^C") await terminal.job.interrupt();
  if (line === "^C" || line === "") return nextLinesOf(terminal.job, count);
  expect(terminal.job?.hasEnded ?? true, `the terminal is free for ${line}`).toBe(true);
  if (command.startsWith("npx carillon serve")) {
    terminal.job = startInForeground(command, terminal);
    return nextLinesOf(terminal.job, count);
  }
  if (folder) terminal.cwd = join(terminal.cwd, folder);
  else if (name) terminal.env[name] = value;
  else if (command === INSTALL) linkRepository(terminal.cwd);
  else {
    expect(command, "nothing but the tarball is installed").not.toMatch(/^npm (?!init)/);
    return linesOf(await succeed("sh", ["-c", `${command} 2>&1`], terminal));
  }
  return [];
}

test("the tutorial leads from an empty folder to a reminder that is scheduled, moved, cancelled and tested", async () => {
  const cwd = temporaryFolder();
  const env = { npm_config_offline: "true", npm_config_update_notifier: "false", CARILLON_HTTP_PORT: "0" };
  const terminals = { "Terminal 1": { cwd, env: { ...env } }, "Terminal 2": { cwd, env: { ...env } } };
  const first = terminals["Terminal 1"];
  const blocks = [...PAGE.matchAll(/^```(.*)\n([\s\S]*?)^```$/gm)];
  expect(blocks.length, "every fence belongs to a block").toBe(PAGE.match(/```|~~~/g).length / 2);

  for (const [, info, text] of blocks) {
    const [, file] = /^(?:js|yaml) title="([\w.]+)"$/.exec(info) ?? [];
    if (file) {
      writeFileSync(join(first.cwd, file), text);
      continue;
    }
    const terminal = terminals[/^console title="(.+)"$/.exec(info)?.[1]];
    expect(terminal, `a block marked "${info}" is a file or a terminal`).toBeDefined();
    for (const part of text.split(/^(?=\$ |\^C$)/m)) {
      const [, line = "", shown] = /^(?:(\$ .*|\^C)\n)?([\s\S]*)/.exec(part);
      const typed = line.replace(REDIS_URL, () => REDIS_URL.exec(first.job.output)[0]);
      expect(await type(terminal, typed, linesOf(shown).length), line || info).toEqual(linesOf(shown));
    }
  }
});
