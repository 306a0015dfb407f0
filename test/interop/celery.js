// Runs a real Celery, from a virtual environment that is set up on first use.
import { execFile } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { launch, ROOT, succeed } from "../support/command.js";

const cwd = `${ROOT}test/interop/python`;
const VENV = `${ROOT}.cache/venv`;
const PYTHON = `${VENV}/bin/python`;

export async function setUpCelery() {
  const [stamp, wanted] = [`${VENV}/requirements.txt`, readFileSync(`${cwd}/requirements.txt`, "utf8")];
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;
  await promisify(execFile)("python3", ["-m", "venv", "--clear", VENV]);
  await promisify(execFile)(PYTHON, ["-m", "pip", "install", "--quiet", "-r", "requirements.txt"], { cwd });
  writeFileSync(stamp, wanted);
}

/** The target that matches a profile of python/app.py. */
export function celeryTarget(profile, url) {
  const celery = {
    keyPrefix: "shop:",
    resultKeyPrefix: "rb",
    prioritySteps: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9],
    separator: ":",
  };
  const resultBackend = ["strict", "prefixed"].includes(profile) ? `${url}/1` : undefined;
  return { protocol: "celery", resultBackend, celery: profile === "prefixed" ? celery : undefined };
}

export function celeryOn(url, profile = "default") {
  const env = { BROKER: url, PROFILE: profile, C_FORCE_ROOT: "1", PYTHONDONTWRITEBYTECODE: "1", PYTHONUNBUFFERED: "1" };
  const script = (code) => ["-c", `from app import *\nfrom celery import chain, chord, group, signature\n${code}`];
  return {
    async worker({ concurrency = 2, prefetch = 1, acksLate = false } = {}) {
      const flags = [
        "--loglevel=info",
        `--concurrency=${concurrency}`,
        "--without-mingle",
        "--without-gossip",
        "--without-heartbeat",
      ];
      const worker = launch(PYTHON, ["-m", "celery", "-A", "app", "worker", ...flags], {
        cwd,
        env: { ...env, PREFETCH: String(prefetch), ACKS_LATE: acksLate ? "1" : "" },
        stopWith: "SIGQUIT",
      });
      await worker.says(/celery@.* ready\./);
      return worker;
    },
    /** Runs Python with the app's tasks in scope, and resolves to the lines that it prints. */
    python: async (code) => (await succeed(PYTHON, script(code), { cwd, env })).trim().split("\n"),
    start: (code) => launch(PYTHON, script(code), { cwd, env }),
  };
}
